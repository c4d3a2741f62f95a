"""The names of peers and of settings, in and out of ovs-vxoam."""

import json

from ovn import OVERHEAD, Ovn
from vxoam_lab import Line, wait_for


def test_monitor_learns_names(lab):
    net = Line(lab)
    net.v2.vxoam(monitor=True, name="hv2")
    net.v1.vxoam(monitor=True)
    wait_for(lambda: f"{net.v2.addr[4]} (hv2): up"
             in net.v1.run("ovs-vxoam health", check=False).stdout, "the name")
    assert 'name="hv2"' in net.v1.output("ovs-vxoam metrics")


def test_reload_names_a_misspelt_key(lab):
    net = Line(lab, vteps=("agent", "linux"))
    net.v1.config.write_text("vxoam-ecoh=true\n")
    done = net.v1.run("ovs-vxoam reload", check=False)
    assert done.returncode == 2 and "did you mean vxoam-echo?" in done.stderr

    advice = net.v1.run("ovs-vxoam check", check=False).stdout
    assert "Put vxoam-echo=true in the configuration file" in advice
    net.v1.config.write_text("vxoam-echo=true\n")
    net.v1.run("ovs-vxoam reload")
    assert net.v1.output("ovs-vxoam show").startswith("switch: echo\n")


def test_chassis_and_host_names(lab):
    net = Line(lab, encap="geneve", vxoam=dict(echo=True, monitor=True))
    v1, address = net.v1, net.v2.addr[4]
    v1.vsctl(["set", "Port", "to-v2",
              f'external_ids:ovn-chassis-id="chassis-2@{address}"'])
    wait_for(lambda: "chassis-2" in v1.output("ovs-vxoam show"), "the name")

    text = v1.output("ovs-vxoam ping -c 2 -i 0.01 chassis-2 timeout=20s")
    assert "2 sent, 2 received" in text
    assert f"ok: {address} (chassis-2) has VNI 100" in text
    assert f"{address} (chassis-2): " in v1.output("ovs-vxoam health")

    # OVN's Geneve option leaves eight bytes less.
    assert v1.output("ovs-vxoam mtu chassis-2").startswith(
        f"{address} (chassis-2): path MTU 1500, tenant MTU 1442\n")

    # Of a host's addresses, the one that a tunnel leads to is taken.
    (v1.dir / "hosts").write_text(f"{v1.addr[4]} far\n{address} far\n")
    (v1.dir / "host.conf").write_text("multi on\n")
    (v1.dir / "nsswitch.conf").write_text("hosts: files\n")

    def with_hosts(command):
        return v1.run(["unshare", "--mount", "sh", "-ec", f"""
            mount --bind hosts /etc/hosts
            mount --bind nsswitch.conf /etc/nsswitch.conf
            RESOLV_HOST_CONF=host.conf ovs-vxoam {command}"""], check=False)

    assert f"ok: {address} " in with_hosts("ping far -c1 -W 20").stdout
    done = with_hosts("ping nowhere -c1")
    assert done.returncode == 2 and "nowhere: not " in done.stderr


def test_under_ovn(lab):
    ovn = Ovn(lab)
    for vtep in ovn.net.vteps:
        vtep.vxoam(echo=True)
    result = json.loads(ovn.v1.run("ovs-vxoam --json check count=2 timeout=2s",
                                   check=False).stdout)
    peer = result[ovn.v2.addr[4]]
    assert peer["inner_mtu"] == 1400 - OVERHEAD["geneve"]
    assert not peer["problems"] and peer["name"] == "v2"
    assert "ok: " in ovn.v1.output("ovs-vxoam ping v2 -c 1 -W 20")
