"""A tenant's traceroute through flow tables, fabrics and heavy traffic."""

import socket

import craft
from echo_lab import counter
from harness import cases
from pipelines import translate
from tracing import (KEYS, METHODS, TOS, hops, parse_hops, traced_line,
                     traceroute, underlay_hops, wait_for_answer)
from vxoam_lab import Fabric, wait_for
from vxoam_lab.traffic import Transfer, open_socket

ICMP_LIMIT = False


@cases(tenant=[4, 6], underlay=[4, 6])
def test_actions_need_no_keys(lab, tenant, underlay):
    net = traced_line(lab, answer=None, underlay=underlay,
                      vxoam=dict.fromkeys(KEYS))
    net.v2.set_flows("""
        priority=1,in_port=to-v1,tun_flags=+trace \
            actions=copy_tunnel_ttl_in,eth1
        priority=0 actions=normal""")
    net.v1.set_flows(f"""
        priority=1,in_port=eth1,ip,nw_tos={TOS} \
            actions=copy_tunnel_ttl_out,to-v2
        priority=1,in_port=eth1,ipv6,nw_tos={TOS} \
            actions=copy_tunnel_ttl_out,to-v2
        priority=0 actions=normal""")
    wait_for_answer(net.v1, "yes")
    b = net.b.addr[tenant]
    assert hops(net.a, b) == underlay_hops(net, tenant) + [b]
    assert hops(net.a, b, tos=0) == [b]


def test_port_and_vni_permissions(lab):
    net = traced_line(lab)
    other = net.add_host("other", net.v1, 9)
    lab.start()
    b = net.b.addr[4]
    other.reach(b)
    full = underlay_hops(net) + [b]

    net.v1.vxoam("eth2", trace=False)
    net.v1.purge()
    assert (hops(net.a, b), hops(other, b)) == (full, [b])
    net.v1.vxoam(trace_vnis="1-99")
    net.v1.purge()
    assert hops(net.a, b) == [b]
    net.v1.vxoam(trace_vnis="100")
    net.v1.purge()
    assert hops(net.a, b) == full


def test_unmarked_traffic_keeps_its_ttl(lab):
    net = traced_line(lab, routers=2)
    arrivals, uplink = net.b.eth0.capture(), net.v1.uplink.capture()
    assert net.a.ping(net.b.addr[4], options="-t 1")
    assert net.a.ping(net.b.addr[4], options=f"-t 20 -Q {TOS}")
    assert [p.ttl for p in arrivals.packets(lambda p: p.icmp_type == 8)
            ] == [1, 16]
    assert [p.ttl for p in uplink.packets(
        lambda p: p.inner and p.inner.icmp_type == 8)] == [64, 19]


@cases(nat=["src", "dst"], tenant=[4, 6])
def test_through_nat_and_a_firewall(lab, tenant, nat):
    net = traced_line(lab)
    target = translate(net, tenant, nat, recirculate=True)
    for method in METHODS:
        assert (hops(net.a, target, method)
                == underlay_hops(net, tenant) + [target]), method


@cases(underlay=[4, 6])
def test_probe_takes_the_path_of_its_flow(lab, underlay):
    net = Fabric(lab, spines=4, underlay=underlay, vxoam=KEYS)
    net.warm(4)
    wait_for_answer(net.v1, "yes")
    b = net.b.addr[4]
    captures = {spine.addr[underlay]: spine.interfaces[0].capture()
                for spine in net.spines}

    def spine_of(sport, tos):
        with open_socket(net.a, b, socket.SOCK_DGRAM) as sock:
            sock.bind(("", sport))
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, tos)
            sock.sendto(b"x", (b, 5000))
        return wait_for(lambda: [
            (spine, p.sport) for spine, capture in captures.items()
            for p in capture.packets(
                lambda p: p.inner and p.inner.proto == 17
                and (p.inner.sport, p.inner.tos) == (sport, tos))], "a spine")

    used = set()
    for sport in range(30000, 30024):
        plain = spine_of(sport, 0)
        assert spine_of(sport, TOS) == plain
        used.add(plain[0][0])
        if underlay == 4:
            assert hops(net.a, b, options=f"-U -p 5000 --sport={sport} "
                        "-f 3 -m 3") == [plain[0][0]]
    assert len(used) > 1


@cases(tenant=[4, 6], underlay=[4, 6])
def test_router_that_quotes_only_8_bytes(lab, tenant, underlay):
    """R1's own errors are held back.  In their place goes each kind of error
    with the quote of RFC 792."""
    net = traced_line(lab, underlay=underlay)
    r1, b = net.routers[0], net.b.addr[tenant]
    r1.nft("""
        table inet filter {
            chain output {
                type filter hook output priority 0
                icmp type time-exceeded drop
                icmpv6 type time-exceeded drop
            }
        }""")
    side = r1.toward(net.v1)
    capture, at_a = side.capture(), net.a.eth0.capture()

    # Time exceeded, no route, and a parameter problem that points at the TTL.
    errors = {4: [(11, 0, 0), (3, 0, 0), (12, 0, 8 << 24)],
              6: [(3, 0, 0), (1, 0, 0), (4, 0, 7)]}
    for sent, expected in zip(errors[underlay], errors[tenant]):
        capture.clear()
        at_a.clear()
        trace = net.a.spawn(f"traceroute -n -q 1 -f 2 -m 2 -w 20 -t {TOS} {b}")
        probe, = capture.wait(lambda p: p.inner and p.ttl == 1)
        quote = probe.ip[:len(probe.ip) - len(probe.l4) + 8]
        side.send(craft.ethernet(side.mac, net.v1.underlay_mac, craft.icmp(
            side.addr[underlay], probe.src, *sent, quote)))
        trace.wait()
        assert f" 2  {underlay_hops(net, tenant)[1]} " in trace.output()
        error, = at_a.packets(lambda p: p.quote)
        assert error.icmp_type == expected[0]


def test_tenant_that_marks_everything_harms_nobody(lab):
    net = traced_line(lab, mtu=1600, vxoam=dict(rate=100))
    other = net.add_host("other", net.v1, 9)
    lab.start()
    b = net.b.addr[4]
    other.reach(b)
    capture = net.b.eth0.capture()

    # A switch's socket has room for this window.  A larger one could overflow
    # it, which costs anybody's packets, marked or not.
    with Transfer(net.a, net.b, b, 1 << 30, window=32 << 10) as bulk:
        bulk.client.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, TOS)
        assert bulk.run(until=2 << 20)
        trace = other.spawn(traceroute(b))
        while trace.running():
            assert bulk.run(until=bulk.received + 1)
        assert parse_hops(trace.output()) == underlay_hops(net) + [b]

        bulk.size = max(bulk.sent, 8 << 20)
        assert bulk.run()
    assert capture.packets(lambda p: p.tos == TOS and p.length == 1500)
    assert counter(net.v1, "trace_not_logged")
    for vtep in net.vteps:
        drops = {name for name, n in vtep.appctl_json("vxoam/stats").items()
                 if "drop" in name and n}
        assert not drops
