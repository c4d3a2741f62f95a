"""Path MTU with checksum offload and userspace TSO."""

import socket
import struct

import craft
from harness import cases
from mtu import (PLACES, assert_both_families, forget, inner_mtu, is_too_big,
                 learn, narrow_line)
from pipelines import translate
from vxoam_lab.packet import TCP, Packet, checksum, pseudo_header
from vxoam_lab.traffic import PMTUDISC_PROBE, datagram, transfer

SOL_PACKET, PACKET_VNET_HDR, ETH_P_ALL = 263, 15, 3

# Flags, type of segmentation, header length, segment size, checksum's place.
VIRTIO = struct.Struct("BBHHHH")


def send_tso(net, family, segment_size, payload_size):
    """Has A send one TCP buffer, to be cut into IP packets of that size."""
    src, dst = net.a.addr[family], net.b.addr[family]
    headers = {4: 20, 6: 40}[family] + 20
    partial = checksum(pseudo_header(src, dst, TCP, 20 + payload_size))
    tcp = struct.pack("!HHIIBBHHH", 40000, 9, 1, 1, 5 << 4, 0x10, 1000,
                      partial ^ 0xffff, 0)
    frame = craft.ethernet(net.a.eth0.mac, net.b.eth0.mac,
                           craft.ip(src, dst, TCP, tcp + bytes(payload_size)))
    virtio = VIRTIO.pack(1, {4: 1, 6: 4}[family], 14 + headers,
                         segment_size - headers, 14 + headers - 20, 16)
    with net.a.socket(socket.AF_PACKET, socket.SOCK_RAW) as sock:
        sock.setsockopt(SOL_PACKET, PACKET_VNET_HDR, 1)
        sock.sendto(virtio + frame, ("eth0", 0))


@cases(place=PLACES, underlay=[4, 6])
def test_discovery_with_offloads(lab, place, underlay):
    # Without an outer checksum, stock 3.5.0 leaves that of inner UDP over IPv6
    # unfinished.
    net = narrow_line(lab, place, underlay=underlay, tso=True,
                      tunnel_options=dict(csum=True))
    capture = net.a.eth0.capture()
    assert_both_families(net, inner_mtu(place, underlay))
    assert capture.packets(lambda p: p.outgoing and p.length > 1500)
    assert all(error.checksums_ok() for error in capture.packets(is_too_big))


@cases(tenant=[4, 6], place=["uplink", "middle"])
def test_tso_buffer_is_judged_by_its_segments(lab, tenant, place):
    net = narrow_line(lab, place, tso=True)
    b = net.b.addr[tenant]
    learn(net.a, b)
    at_a, at_b = net.a.eth0.capture(), net.b.eth0.capture()

    def received():
        net.a.reach(b)
        return sum(len(p.payload) for p in at_b.packets(
            lambda p: p.proto == TCP and p.dport == 9))

    send_tso(net, tenant, 1350, 30000)
    assert received() == 30000
    assert not at_a.packets(is_too_big)

    send_tso(net, tenant, 1450, 30000)
    at_a.wait(is_too_big)
    assert received() == 30000
    error, = at_a.packets(is_too_big)
    assert error.mtu == 1350 and error.checksums_ok()


@cases(place=PLACES)
def test_error_inherits_no_offload_flags(lab, place):
    """The link is so narrow that an error quotes a datagram whole, and so can
    quote an odd number of bytes."""
    net = narrow_line(lab, place, 552, tso=True)
    b = net.b.addr[4]
    net.a.reach(b)
    mtu = inner_mtu(place, mtu=552)

    with net.a.socket(socket.AF_PACKET, socket.SOCK_RAW) as sock:
        sock.setsockopt(SOL_PACKET, PACKET_VNET_HDR, 1)
        sock.bind(("eth0", ETH_P_ALL))
        sock.settimeout(30)

        def next_error():
            while True:
                data = sock.recv(1 << 16)
                error = Packet(data[VIRTIO.size:])
                if is_too_big(error):
                    assert VIRTIO.unpack_from(data) == (0,) * 6
                    assert error.mtu == mtu and error.checksums_ok()
                    return error

        for _ in "relayed", "built":
            assert not datagram(net.a, net.b, b, mtu + 1, PMTUDISC_PROBE, 0.1)
            error = next_error()
        assert len(error.payload) % 2 or place == "access"
        send_tso(net, 4, 1450, 30000)
        assert next_error().quote.proto == TCP


@cases(underlay=[4, 6])
def test_ipv6_rescue_with_tso(lab, underlay):
    net = narrow_line(lab, mtu=1300, underlay=underlay, tso=True)
    assert learn(net.a, net.b.addr[6])[0] == 1280
    assert transfer(net.a, net.b, net.b.addr[6])


@cases(place=["uplink", "middle"], tenant=[4, 6])
def test_nat_with_offloads(lab, place, tenant):
    net = narrow_line(lab, place, tso=True)
    translate(net, tenant, "src")
    capture = net.a.eth0.capture()
    for _ in "relayed", "built":
        forget(net.a)
        assert transfer(net.a, net.b, net.b.addr[tenant])
        assert net.a.cached_mtu(net.b.addr[tenant]) == 1350
    assert all(error.checksums_ok() for error in capture.packets(is_too_big))


@cases(tenant=[4, 6])
def test_mss_clamp_with_offloads(lab, tenant):
    net = narrow_line(lab, "uplink", tso=True, vxoam=dict(mss_clamp=True))
    net.warm(tenant)
    assert transfer(net.a, net.b, net.b.addr[tenant])
    assert net.a.cached_mtu(net.b.addr[tenant]) is None
