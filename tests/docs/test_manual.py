"""The manual's examples, run as they are written."""

import contextlib
from http.client import HTTPConnection

from examples import blocks, run_scripts, run_session, shell
from harness import require
from monitor_lab import wait_health
from ovn import Ovn
from tracing import wait_for_answer
from vxoam_lab import Fabric, Host, Router, Switch, Vtep, wait_for

ICMP_LIMIT = False
SETUP, TASKS, FLEET = (f"docs/{name}.md"
                       for name in ("setup", "tasks", "fleet"))


def turn_on(*vteps):
    for vtep in vteps:
        assert "error" not in run_scripts(vtep, SETUP, "Turn it on")
        vtep.wait_until_on()


def fabric(lab, **options):
    """Returns the network of the guide's examples."""
    net = Fabric(lab, spines=4, **options)
    turn_on(*net.vteps)
    for vtep in net.vteps:
        vtep.vxoam(name=vtep.name)
    net.warm(4)
    return net


@contextlib.contextmanager
def detached(node, daemon):
    """Stops a daemon that an example has left in the background."""
    try:
        yield
    finally:
        node.run(f"ovs-appctl -t {daemon} exit", check=False)


def test_plain_open_vswitch(lab):
    """Starts from a host that has its address and default route on eth0."""
    require("sysctl")
    host, router, peer = Switch(lab, "v1"), Router(lab, "r1"), Vtep(lab, "v2")
    for node, subnet, n in (host, "192.0.2", 1), (peer, "198.51.100", 2):
        link = lab.link(node, router)
        link[node].add_address(f"{subnet}.{n}/24")
        link[router].add_address(f"{subnet}.254/24")
        node.ip(f"route add default via {subnet}.254")
    a, b = Host(lab, "a"), Host(lab, "b")
    for n, (tenant, vtep) in enumerate([(a, host), (b, peer)], 1):
        lab.link(tenant, vtep)[tenant].add_address(f"10.0.0.{n}/24")
    # As on a NIC, this is no local MAC, so br-phy will take the same one.
    host.ip("link set eth0 address 00:00:5e:00:53:01")
    peer.add_tunnel("vx0", "192.0.2.1", 100)
    lab.start()

    bridges, check = blocks(SETUP, "Plain Open vSwitch", "sh")
    shell(host, bridges)
    turn_on(host, peer)
    a.reach("10.0.0.2")
    assert "198.51.100.2" in shell(host, check).stdout
    trusted = host.appctl_json("vxoam/show")["trusted_ports"]
    assert trusted == ["br-phy", "eth0"]
    assert "DUP" not in router.output("ping -c 2 -i 0.2 192.0.2.1")

    run_scripts(host, SETUP, "If you use conntrack")
    run_scripts(host, "docs/configuration.md", "Settings")
    show = host.appctl_json("vxoam/show")
    assert show["switch"]["pmtud"] and not show["tunnels"]["vx0"]["pmtud"]

    for heading in "Header flags", "Actions":
        for flows in blocks("docs/openflow.md", heading, "flows"):
            host.set_flows(flows)


def test_ovn(lab):
    ovn = Ovn(lab, None)
    turn_on(ovn.v1, ovn.v2)
    ovn.net.warm(4)
    ovn.v1.env["OVN_SB_DB"] = "unix:ovn.sock"
    assert f"VNI {ovn.key('ls1')}" in run_scripts(ovn.v1, SETUP, "OVN")


def test_a_broken_link(lab):
    net = fabric(lab)
    run_session(lab, TASKS, "Ask a peer about a VNI or a MAC")

    with contextlib.ExitStack() as stack:
        for router in net.routers:
            stack.enter_context(detached(router, "ovs-vxoam-transit"))
            script, = blocks(SETUP, "Name the routers", "sh")
            shell(router, f"{script.strip()} --name={router}")
        run_session(lab, TASKS, "Follow one flow")

        net.spines[0].toward(net.leaves[1]).link.drop()
        assert "(s1, out of eth1)" in run_session(lab, TASKS,
                                                  "Find a broken link")
        run_session(lab, TASKS, "Watch every path, and avoid the bad ones")
        wait_health(net.v1, avoided_ports=bool, bad_return_ports=bool,
                    mtu=bool, suspects=lambda found: any(
                        suspect["before"] for suspect in found))
        run_session(lab, TASKS, "See what the monitor has found")


def test_readme(lab):
    net = fabric(lab, vteps=["vxoam"] * 3)
    net.spines[0].toward(net.leaves[1]).link.drop()
    assert "1 problem" in run_session(lab, "README.md", "vxoam")


def test_a_lossy_link(lab):
    net = fabric(lab)
    net.spines[0].toward(net.leaves[1]).link.drop("numgen random mod 5 == 0")
    run_session(lab, TASKS, "Watch loss and delay live")


def test_a_narrow_link(lab):
    net = fabric(lab)
    net.links[1].drop("ip length > 1400")
    for heading in "Check every peer", "Measure the MTU":
        assert "1350" in run_session(lab, TASKS, heading)

    net.links[1].heal()
    net.v1.appctl("vxoam/pmtu/flush")
    net.links[1].set_mtu(1400)
    run_session(lab, TASKS, "Tell tenants the MTU")
    assert net.a.cached_mtu(net.b.addr[4]) == 1350


def test_tenant_traceroute(lab):
    require("traceroute")
    net = fabric(lab)
    run_session(lab, TASKS, "Let tenants trace the underlay")
    net.v1.purge()
    wait_for_answer(net.v1, "yes")
    assert net.v2.addr[4] in run_session(lab, TASKS, "Trace as a tenant")


def test_exporter(lab):
    net = fabric(lab)
    script, = blocks(FLEET, "Prometheus", "sh")
    net.v1.spawn(script)

    def scrape():
        with (contextlib.suppress(ConnectionRefusedError),
              net.v2.netns.entered(),
              contextlib.closing(HTTPConnection(net.v1.addr[4], 9789)) as v1):
            v1.request("GET", "/metrics")
            return v1.getresponse().read().decode()
    assert "vxoam_up 1" in wait_for(scrape, "the exporter to listen")


def test_controller(lab):
    require("openssl")
    net = fabric(lab)
    make_keys, use_keys = blocks(FLEET, "Sign the probes", "sh")
    controller = net.leaves[0]
    shell(controller, make_keys)
    for vtep in net.vteps:
        shell(vtep, f"cp {controller.dir}/vxoam.keys .; {use_keys}")
    with detached(controller, "ovs-vxoam-controller"):
        assert "4 paths" in run_scripts(controller, FLEET,
                                        "Probe between all VTEPs")
