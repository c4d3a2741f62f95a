"""ovs-vxoam-lab, as a user runs it."""

import signal
import subprocess
from pathlib import Path

from harness import cases
from vxoam_lab import scenes, wait_for

ICMP_LIMIT = False
PROGRAM = Path(__file__).resolve().parents[2] / "utilities/ovs-vxoam-lab"


def command(lab, *arguments, **options):
    return subprocess.run([PROGRAM, "--dir", lab.dir / "kept", *arguments],
                          capture_output=True, text=True, timeout=120,
                          **options)


def is_running(pid):
    return Path(f"/proc/{pid}/ns/net").exists()


@cases(scene=list(scenes.load()))
def test_scene_plays(lab, scene):
    scenes.load()[scene].play(lab, scenes.Stage(lab.dir))


@cases(dict(how="up"), dict(how="demo --keep pmtu"))
def test_lab_stays_up_for_a_shell(lab, how):
    try:
        started = command(lab, *how.split())
        assert started.returncode == 0, started.stderr
        assert "10.0.0.2/24" in command(lab, "show").stdout
        assert "already up" in command(lab, "up").stderr
        assert command(lab, "shell", "a", "ping", "-c1", "-W10",
                       "10.0.0.2").returncode == 0
        shell = command(lab, "shell", "v1", input="""
            ovs-vsctl list-br; cat $OVS_RUNDIR/ovs-vswitchd.pid; exit 7""")
        *bridges, pid = shell.stdout.split()
        assert (bridges, shell.returncode) == (["br-int", "br-phy"], 7)
        assert "no node x" in command(lab, "shell", "x").stderr
        assert is_running(pid)
    finally:
        assert command(lab, "down").returncode == 0
    assert not is_running(pid)
    assert "no lab is up" in command(lab, "show").stderr


@cases(name=["SIGINT", "SIGTERM", "SIGHUP"])
def test_interrupted_demo_cleans_up(lab, name):
    scratch = lab.dir / "tmp"
    scratch.mkdir()
    with subprocess.Popen(["env", f"TMPDIR={scratch}", PROGRAM, "demo"],
                          stdout=subprocess.PIPE, stderr=subprocess.PIPE,
                          text=True) as demo:
        next(line for line in demo.stdout if "ping" in line)
        pids = [path.read_text().strip() for path in scratch.glob("*/*/*.pid")]
        assert len(pids) == 4 and all(map(is_running, pids))
        demo.send_signal(signal.Signals[name])
        assert demo.wait(120) == 130
        assert demo.stderr.read() == ""
    wait_for(lambda: not any(map(is_running, pids)), "the daemons to end")
    assert not list(scratch.iterdir())


def test_unknown_scene_is_named(lab):
    result = command(lab, "demo", "nonsense")
    assert result.returncode == 1
    assert result.stderr.startswith("ovs-vxoam-lab: no scene nonsense; ")
