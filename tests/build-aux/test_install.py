"""Each way of getting vxoam runs the demo outside the checkout."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from harness import cases, skip, slow, time_limit

TOP = Path(__file__).resolve().parents[2]
UPSTREAM = f"--with-ovs-source={TOP}/_build/upstream"


def run(lab, *command, cwd):
    """Runs a command with none of the test suite's environment."""
    env = {name: os.environ[name] for name in ("HOME", "CC")
           if name in os.environ}
    result = subprocess.run(command, cwd=cwd, text=True,
                            env=env | {"PATH": "/usr/sbin:/usr/bin"},
                            stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
                            stderr=subprocess.STDOUT)
    lab.log(f"$ {command}\n{result.stdout}")
    assert result.returncode == 0, result.stdout[-2000:]
    return result.stdout


def assert_demo(lab, *command, cwd):
    assert "mtu 1350" in run(lab, *command, cwd=cwd)


def prefix():
    if not (TOP / "_build/install/bin/ovs-vxoam-lab").exists():
        skip('nothing is installed; run "./quickstart build"')
    return TOP / "_build/install"


@cases(dict(page="ovs-vswitchd.conf.db.5", word="vxoam-pmtud"),
       dict(page="ovs-vswitchd.conf.db.5", word="vxoam-underlay"),
       dict(page="ovs-vswitchd.8", word="vxoam/pmtu/flush"),
       dict(page="ovs-actions.7", word="copy_tunnel_ttl_out"),
       dict(page="ovs-fields.7", word="detection"))
def test_upstream_man_page_has_our_part(lab, page, word):
    path = prefix() / f"share/man/man{page[-1]}/{page}"
    assert word in path.read_text().replace("\\-", "-")


@cases(name=["agent", "controller", "exporter", "transit"])
def test_unit_can_write_its_run_directory(lab, name):
    """ProtectSystem=full makes /usr read-only, and so the usual prefix.  This
    does the same to ours, as the unit's other settings direct."""
    path, = prefix().glob(f"**/ovs-vxoam-{name}.service")
    unit = dict(line.split("=", 1) for line in path.read_text().splitlines()
                if "=" in line and not line.startswith("#"))
    rundir = unit["ExecStartPre"].split()[-1]
    protect = f"mount --bind -o ro {prefix()}/var {prefix()}/var"
    steps = [unit["ExecStartPre"].lstrip("+"), protect]
    if not unit["ExecStartPre"].startswith("+"):
        steps.reverse()
    for writable in unit.get("ReadWritePaths", "").replace("-/", "/").split():
        steps += [f"mount --bind {writable} {writable}",
                  f"mount -o remount,bind,rw {writable}"]
    run(lab, "unshare", "--mount", "sh", "-ec", "; ".join(
        [f"mount -t tmpfs none {prefix()}/var", *steps,
         f"touch {rundir}/test.pid"]), cwd=lab.dir)


def test_prefix_runs_the_demo(lab):
    with tempfile.TemporaryDirectory() as elsewhere:
        shutil.copytree(prefix(), f"{elsewhere}/prefix",
                        ignore=shutil.ignore_patterns("*.a"))
        program = f"{elsewhere}/prefix/bin/ovs-vxoam-lab"
        assert "+vxoam" in run(lab, program, "--version", cwd=elsewhere)
        assert_demo(lab, program, "demo", "pmtu", cwd=elsewhere)


@slow
@time_limit(3600)
def test_tarball_runs_the_demo(lab):
    with tempfile.TemporaryDirectory() as elsewhere:
        run(lab, "make", "dist", cwd=TOP)
        tarball = max(TOP.glob("vxoam-*.tar.gz"), key=os.path.getmtime)
        run(lab, "tar", "-xf", tarball, "--strip-components=1", cwd=elsewhere)
        assert_demo(lab, "./quickstart", "demo", UPSTREAM, cwd=elsewhere)


@slow
@time_limit(3600)
def test_clone_runs_the_demo(lab):
    if not (TOP / ".git").exists():
        skip("this is not a Git checkout")
    with tempfile.TemporaryDirectory() as elsewhere:
        run(lab, "git", "clone", TOP.as_uri(), ".", cwd=elsewhere)
        assert_demo(lab, "./quickstart", "demo", cwd=elsewhere)
