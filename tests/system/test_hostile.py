"""Floods at each input.  floods.py draws the topology."""

import craft
from floods import (INPUTS, Flood, counted, frames, memory, source,
                    target_line)
from harness import cases, slow, time_limit
from mtu import forget, learn
from tracing import hops, underlay_hops
from vxoam_lab import wait_for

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


@cases(name=INPUTS)
def test_flood(lab, name):
    net = target_line(lab)
    net.other.ip(f"neigh replace {net.b.addr[4]} lladdr {net.b.eth0.mac} "
                 "dev eth0")
    used = []
    for count in INPUTS[name].table, 10 * INPUTS[name].table:
        goal = counted(net.v1, name) + count
        with Flood(source(net, name), frames(net, name, count)) as flood:
            wait_for(lambda: flood.sent > count
                     and counted(net.v1, name) >= goal, "the flood", 100)
            assert "to-v2" in net.v1.appctl("vxoam/show")
            assert_bystander_is_answered(net)
        used.append(memory(net.v1.vswitchd))

    if used[0]:
        lab.log(f"memory: {used}")
        assert used[1] < used[0] + SLACK

    b = net.b.addr[4]
    wait_for(lambda: hops(net.a, b, options="-w 1")
             == underlay_hops(net) + [b], "the flooder's own trace to work")
    assert net.v1.appctl_json("vxoam/ping to-v2 count=1 timeout=20000"
                              )["received"] == 1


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
    lab.allow_log("flow limit|vxoam.*too many")
    net.v1.set_config({"flow-limit": 1000})
    net.routers[0].ip("route add blackhole 100.64.0.0/10")
    net.v1.add_tunnel("any", "flow", 200)
    net.v1.set_flows("""
        priority=1,ip,nw_dst=100.64.0.0/10 actions=move:ip_dst->tun_dst,any
        priority=0 actions=normal""")

    def meet(start, end):
        for base in range(start, end, 100):
            for n in range(base, base + 100):
                net.a.eth0.send(craft.ethernet(
                    net.a.eth0.mac, net.b.eth0.mac, craft.udp(
                        net.a.addr[4],
                        f"100.{64 + (n >> 16)}.{n >> 8 & 255}.{n & 255}", 60)))
        return memory(net.v1.vswitchd)

    full = meet(0, limit + 5000)
    overfull = meet(limit + 5000, 10 * limit)
    assert net.v1.appctl_json("vxoam/stats")["peer_table_full"]
    assert not full or overfull < full + SLACK
    assert learn(net.other, net.b.addr[4])[0] == 1450
