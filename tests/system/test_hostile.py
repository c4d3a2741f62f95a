"""Floods at each input.  floods.py draws the topology."""

from ipaddress import ip_address

import craft
from echo_lab import ping
from floods import (INPUTS, Flood, counted, frames, memory, source,
                    target_line, wait_for_calm)
from harness import cases, slow, time_limit
from mtu import forget, learn
from paths_lab import write_keys
from tracing import hops, underlay_hops
from vxoam_lab import wait_for

ICMP_LIMIT = False
# The most that docs/security.md allows for bytes out over bytes in.
AMPLIFICATION = 8

# Room for fixed tables, whose pages become resident as they are used.
SLACK = 3 << 20


def assert_bystander_is_answered(net):
    """Both errors come from V1 itself, so a full uplink does not matter."""
    b = net.b.addr[4]
    forget(net.other)
    assert not net.other.ping(b, 1500)
    assert wait_for(lambda: net.other.cached_mtu(b), "an error", 5) <= 1450
    assert hops(net.other, b, options="-m 1") == [net.v1.addr[4]]


def assert_survives(net, name, table, **options):
    """Floods with as many different packets as fill 'table', and then with
    ten times as many."""
    net.other.ip(f"neigh replace {net.b.addr[4]} lladdr {net.b.eth0.mac} "
                 "dev eth0")
    used = []
    for count in table, 10 * table:
        goal = counted(net.v1, name) + count
        packets = frames(net, name, count, **options)
        with Flood(source(net, name), packets) as flood:
            wait_for(lambda: flood.sent > count
                     and counted(net.v1, name) >= goal, "the flood", 100)
            assert "to-v2" in net.v1.appctl("vxoam/show")
            assert_bystander_is_answered(net)
        used.append(memory(net.v1.vswitchd))

    if used[0]:
        net.lab.log(f"memory: {used}")
        assert used[1] < used[0] + SLACK

    b = net.b.addr[4]
    wait_for_calm(net)
    assert hops(net.a, b) == underlay_hops(net) + [b]
    assert ping(net.v1)["received"] == 1


@cases(name=INPUTS)
def test_flood(lab, name):
    assert_survives(target_line(lab), name, INPUTS[name].table)


@slow
@time_limit(600)
def test_flood_of_signed_probes(lab):
    """Each is remembered, against replay."""
    net = target_line(lab)
    net.v1.vxoam(key_file=write_keys(net.v1, "1 md5 secret\n"), rate=1000000)
    assert_survives(net, "probes", 32768, key=(1, "md5", "secret"))
    assert net.v1.appctl_json("vxoam/stats")["pd_probes_ended"] > 32768


@cases(name=["echo", "probes", "ttl"])
def test_answers_are_not_much_larger_than_questions(lab, name):
    """Within the rate limit, where nothing else holds the answers down."""
    net = target_line(lab)
    captures = [interface.peer.capture() for interface in net.v1.interfaces]
    packets = frames(net, name, 30)
    for packet in packets:
        source(net, name).send(packet)

    def sizes():
        return [len(p.data) for capture in captures
                for p in capture.packets(lambda p: not p.outgoing)]

    wait_for(lambda: len(sizes()) >= len(packets), "the answers")
    net.warm_underlay()
    assert sum(sizes()) <= AMPLIFICATION * sum(map(len, packets))


@slow
@time_limit(900)
def test_ten_times_more_remotes_than_fit(lab):
    """Each packet's destination names its remote."""
    limit = 65535
    net = target_line(lab)
    lab.allow_log("dynamic (flow )?limit")
    net.v1.set_config({"flow-limit": 1000})
    net.routers[0].ip("route add blackhole 100.64.0.0/10")
    net.v1.add_tunnel("to-all", "flow", 200)
    net.v1.set_flows("""
        priority=1,ip,nw_dst=100.64.0.0/10 \
            actions=move:ip_dst->tun_dst,to-all
        priority=0 actions=normal""")

    def refusals():
        return net.v1.appctl_json("vxoam/stats")["peer_table_full"]

    def meet(count, goal):
        packets = [craft.ethernet(net.a.eth0.mac, net.b.eth0.mac, craft.udp(
            net.a.addr[4], str(ip_address("100.64.0.0") + n), 46))
            for n in range(count)]
        with Flood(net.a.eth0, packets) as flood:
            wait_for(lambda: flood.sent > count and refusals() > goal,
                     "the table to overflow", 100)
        return memory(net.v1.vswitchd)

    full = meet(limit + limit // 4, 0)
    overfull = meet(10 * limit, refusals() + limit)
    assert not full or overfull < full + SLACK
    assert learn(net.other, net.b.addr[4])[0] == 1450
