"""Broken packets, from the underlay and from a tenant, at the agent."""

import random
import socket

import craft
from agent_lab import use_agents
from echo_lab import counter
from harness import cases
from mtu import learn
from tracing import TOS, hops, traced_line, underlay_hops
from vxoam_lab import wait_for
from vxoam_lab.packet import UDP

ICMP_LIMIT = False
ROUNDS = 300


def mangled(data, rng):
    """Changes a few bytes near the start, and perhaps cuts it short."""
    data = bytearray(data)
    for _ in range(rng.randrange(4)):
        data[rng.randrange(min(len(data), 120))] = rng.choice(
            [0, 0xff, rng.randrange(256)])
    return bytes(data[:rng.choice([len(data), rng.randrange(len(data))])])


def with_ttl(packet, ttl, tos=0):
    if packet[0] >> 4 == 6:
        packet = craft.patch(packet, 0, (6 << 12 | tos << 4).to_bytes(2))
        return craft.patch(packet, 7, bytes([ttl]))
    header = craft.patch(craft.patch(packet[:20], 1, bytes([tos])), 8,
                         bytes([ttl]))
    return craft.with_checksum(header, 10) + packet[20:]


def tunneled(src, dst, payload, ttl=64):
    length = (8 + len(payload)).to_bytes(2)
    return with_ttl(craft.ip(src, dst, UDP, b"\xc0\x00\x12\xb5" + length
                             + b"\0\0" + payload), ttl)


@cases(tenant=[4, 6], underlay=[4, 6])
def test_mangled_packets(lab, tenant, underlay):
    use_agents(lab)
    net = traced_line(lab, underlay=underlay, vxoam=dict(
        pmtud=True, mss_clamp=True, echo=True, pd=True, rate=100000))
    rng = random.Random(f"{tenant}{underlay}")
    router = net.routers[0].toward(net.v1)
    r1, v1, v2 = (each.addr[underlay] for each in (router, net.v1, net.v2))
    a, b = net.a.addr[tenant], net.b.addr[tenant]

    def frame(packet):
        return craft.ethernet(net.a.eth0.mac, net.b.eth0.mac, packet,
                              rng.choice([(), (), (7,), (7, 8)]))

    def from_underlay(packet):
        wire.sendto(craft.ethernet(router.mac, net.v1.uplink.mac, packet),
                    (router.name, 0))

    with net.routers[0].socket(socket.AF_PACKET, socket.SOCK_RAW) as wire, \
            net.a.socket(socket.AF_PACKET, socket.SOCK_RAW) as access:
        for _ in range(ROUNDS):
            probe = frame(with_ttl(craft.udp(a, b, 80), rng.choice([1, 2, 9]),
                                   TOS))
            big = frame(craft.udp(a, b, 1490, rng.random() < 0.5))
            for packet in probe, big:
                access.sendto(packet[:12] + mangled(packet[12:], rng).ljust(
                    16), ("eth0", 0))

            for flags in b"\x49", b"\x09":
                from_underlay(tunneled(v2, v1, flags + mangled(
                    b"\0\0\0\0\0\x64\0" + probe, rng), rng.choice([1, 5])))

            quote = mangled(tunneled(v1, v2, b"\x08\0\0\0\0\0\x64\0" + big)
                            [:500], rng)
            from_underlay(craft.too_big(r1, v1, 1499, quote))
            from_underlay(craft.icmp(r1, v1, {4: 11, 6: 3}[underlay], 0, 0,
                                     quote))

    for name in ("trace_probes", "trace_egress_errors", "agent_drop_not_oam",
                 "relay_too_big_received", "pmtu_too_big_sent"):
        wait_for(lambda: counter(net.v1, name), name)

    net.v1.appctl("vxoam/pmtu/flush")
    net.a.reach(b)
    assert learn(net.a, b)[0] == {4: 1450, 6: 1430}[underlay]
    assert hops(net.a, b) == underlay_hops(net, tenant) + [b]
