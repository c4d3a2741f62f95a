"""Things go away and come back while probes and traffic are in flight.

floods.py draws the topology.  The lab fails a test for any crash, and under
the sanitizers for any leak or race.
"""

import contextlib
import signal

from echo_lab import start_transit
from floods import (ALL_ON, INPUTS, Flood, frames, source, target_line,
                    wait_for_calm)
from harness import cases
from mtu import cache, learn
from paths_lab import write_keys
from tracing import hops, underlay_hops
from vxoam_lab.traffic import Transfer

ICMP_LIMIT = False


def readd_tunnel(net):
    net.v1.vsctl("del-port to-v2")
    net.v1.add_tunnel("to-v2", net.v2.addr[4], 100)


def readd_ports(net):
    for bridge, port in ("br-int", "eth1"), ("br-phy", "eth0"):
        net.v1.vsctl(f"del-port {port}")
        net.v1.vsctl(f"add-port {bridge} {port}")


def readd_tenant_bridge(net):
    net.v1.vsctl("del-br br-int")
    net.v1.add_bridge("br-int", "-- add-port br-int eth1 "
                                "-- add-port br-int eth2")
    net.v1.add_tunnel("to-v2", net.v2.addr[4], 100)


def readd_both_bridges(net):
    """The datapath goes with the last of them."""
    v1 = net.v1
    v1.vsctl("del-br br-int -- del-br br-phy")
    v1.add_bridge("br-phy", f"other_config:hwaddr={v1.underlay_mac} "
                            "-- add-port br-phy eth0")
    v1.add_bridge("br-int")
    v1.ip("link set br-phy up",
          f"address add {v1.uplink.prefixes[0]} dev br-phy",
          f"route add default via {v1.uplink.peer.addr[4]}")
    readd_tenant_bridge(net)


def toggle_keys(net):
    for key in ALL_ON:
        net.v1.vxoam(**{key: None})
    net.v1.vxoam(**ALL_ON)


def change_key_file(net):
    for text in "1 md5 one\n", "2 md5 two\n1 md5 one\n", "rubbish\n":
        net.v1.vxoam(key_file=write_keys(net.v1, text))
    net.v1.vxoam(key_file=None)


def restart_switch(net):
    net.v1.restart()
    net.v1.restart(kill=True)


def restart_database(net):
    net.v1.ovsdb.stop(signal.SIGKILL)
    (net.v1.dir / "db.sock").unlink()
    net.v1.start_ovsdb()
    net.v1.vsctl("set Open_vSwitch . external_ids:back=again")


def restart_peer(net):
    net.v2.restart(kill=True)


FAULTS = {fault.__name__: fault for fault in (
    readd_tunnel, readd_ports, readd_tenant_bridge, readd_both_bridges,
    toggle_keys, change_key_file, restart_switch, restart_database,
    restart_peer)}


def start_commands(net):
    remote = net.v2.addr[4]
    return [net.v1.spawn(f"ovs-appctl vxoam/{command}") for command in (
        f"ping {remote} count=200 interval=10 timeout=500",
        f"trace {remote} multipath=true timeout=500",
        f"paths {remote} timeout=500")]


@cases(fault=FAULTS)
def test_recovers(lab, fault):
    net = target_line(lab)
    lab.allow_log("receive tunnel port not found|invalid vxlan flags"
                  "|failed to (put|flow_del)|on unknown port|unassociated"
                  "|connection (dropped|attempt failed)|Message too long"
                  "|expected three words")
    start_transit(*net.routers)
    net.v1.vxoam(monitor=True, steer=True)
    b = net.b.addr[4]

    with contextlib.ExitStack() as stack:
        transfer = stack.enter_context(Transfer(net.other, net.b, b, 2 << 20))
        assert transfer.run(until=1 << 19)
        for name in INPUTS:
            stack.enter_context(Flood(source(net, name),
                                      frames(net, name, 100), pause=0.005))
        commands = start_commands(net)
        FAULTS[fault](net)
        for command in commands:
            command.wait(100)
        assert transfer.run(100)

    wait_for_calm(net)
    net.v1.appctl("vxoam/pmtu/flush")
    assert learn(net.other, b)[0] == 1450
    assert hops(net.a, b) == underlay_hops(net) + [b]
    assert net.v1.appctl_json("vxoam/ping to-v2 count=1 timeout=20000"
                              )["received"] == 1
    result = net.v1.appctl_json("vxoam/paths to-v2")
    assert [path["reached"] for path in result["paths"]] == [True]


def test_deleted_tunnel_leaves_nothing_behind(lab):
    net = target_line(lab)
    lab.allow_log("receive tunnel port not found")
    net.links[1].set_mtu(1400)
    assert learn(net.a, net.b.addr[4], 1450)[0] == 1350
    assert net.v2.addr[4] in cache(net.v1)

    net.v1.vsctl("del-port to-v2")
    assert not cache(net.v1)
    assert not net.v1.appctl_json("vxoam/show")["tunnels"]
