"""A tenant's traceroute towards peers that may not take the trace flag."""

from echo_lab import counter
from harness import cases
from tracing import (add_overlay_routers, hops, marked_ping, provoke_answer,
                     traced_line, underlay_hops, wait_for_answer)

ICMP_LIMIT = False


@cases(peer=["stock", "linux"], underlay=[4, 6])
def test_trace_lacks_only_the_egress(lab, peer, underlay):
    net = traced_line(lab, routers=2, answer="no", underlay=underlay,
                      vteps=["vxoam", peer])
    overlay = add_overlay_routers(net)
    uplink = net.v1.uplink.capture()
    for tenant, beyond in overlay.items():
        path = underlay_hops(net, tenant)[:-1]
        b = net.b.addr[tenant]
        assert hops(net.a, b) == path + [b]
        assert hops(net.a, beyond[-1]) == path + beyond
    assert marked_ping(net)

    sent = uplink.packets(lambda p: p.outgoing and p.inner)
    assert {p.tunnel_header[:4] for p in sent} == {b"\x08\0\0\0"}


def test_peer_with_tracing_off_is_not_sent_the_flag(lab):
    net = traced_line(lab)
    lab.allow_log("invalid vxlan flags")
    net.v2.vxoam(trace=False, echo=True)
    b = net.b.addr[4]
    provoke_answer(net, "no")
    assert hops(net.a, b) == underlay_hops(net)[:-1] + [b]


def test_downgrade_upgrade_and_restart_are_noticed(lab):
    net = traced_line(lab)
    lab.allow_log("invalid vxlan flags")
    b = net.b.addr[4]
    path = underlay_hops(net)

    def settles_on(answer, expected):
        net.warm()
        provoke_answer(net, answer)
        assert hops(net.a, b) == expected
        assert marked_ping(net)

    net.v2.restart(stock=True)
    settles_on("no", path[:-1] + [b])
    net.v2.restart(stock=False)
    settles_on("yes", path + [b])
    net.v2.restart(kill=True)
    settles_on("yes", path + [b])
    net.v1.restart()
    settles_on("yes", path + [b])


def test_flag_never_and_always(lab):
    net = traced_line(lab)
    b = net.b.addr[4]
    path = underlay_hops(net)
    net.v1.vxoam(trace_flag="never")
    net.v1.purge()
    assert hops(net.a, b) == path[:-1] + [b]

    # A peer that cannot be asked.
    net.v1.vxoam(trace_flag="always")
    net.v1.purge()
    net.v2.vxoam(allow="none")
    assert hops(net.a, b) == path + [b]


def test_peer_that_hides_behind_a_firewall_still_gets_marked_traffic(lab):
    net = traced_line(lab, answer=None, vteps=["vxoam", "linux"],
                      vxoam=dict(trace=False))
    net.vteps[1].nft("""
        table inet filter {
            chain input {
                type filter hook input priority 0
                udp dport != 4789 drop
            }
        }""")
    net.v1.vxoam(trace=True)
    net.v1.purge()
    b = net.b.addr[4]
    assert hops(net.a, b) == underlay_hops(net)[:-1] + [b]
    assert marked_ping(net)
    assert counter(net.v1, "trace_peer_asked")
    assert not counter(net.v1, "trace_peer_no")


def test_new_tunnel_is_asked_about_at_once(lab):
    net = traced_line(lab)
    lab.allow_log("receive tunnel port not found")
    answers = counter(net.v1, "trace_peer_yes")
    net.v1.vsctl("del-port to-v2")
    net.v1.add_tunnel("again", "flow", 100)
    net.v1.set_flows(f"""
        in_port=eth1 actions=set_field:{net.v2.addr[4]}->tun_dst,again
        in_port=again actions=eth1""")
    assert marked_ping(net)
    wait_for_answer(net.v1, "yes", answers)
    assert hops(net.a, net.b.addr[4]) == underlay_hops(net) + [net.b.addr[4]]
