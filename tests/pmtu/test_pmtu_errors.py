"""Underlay errors that are odd, damaged or forged, and the rate limit."""

import socket
import struct
import time

import craft
from echo_lab import counter
from harness import cases
from mtu import (OVERHEAD, cache, counted, forget, is_too_big, learn,
                 narrow_line, passes)
from vxoam_lab import wait_for
from vxoam_lab.packet import pack_address
from vxoam_lab.traffic import IP_MTU_DISCOVER, PMTUDISC_PROBE

ICMP_LIMIT = False
FULL_QUOTE = {4: 548, 6: 1232}


class Forger:
    """Plays R1 on a path that is really wide enough.  'outer' is a tunnel
    packet that V1 sent for a 1500-byte datagram of A's."""

    def __init__(self, lab, underlay=4, tenant=4, **options):
        self.net = net = narrow_line(lab, None, underlay=underlay, **options)
        net.warm(tenant)
        self.port = net.routers[0].toward(net.v1)
        self.router = self.port.addr[underlay]
        self.local, self.remote = net.v1.addr[underlay], net.v2.addr[underlay]

        capture = self.port.capture()
        assert passes(net.a, net.b, net.b.addr[tenant], 1500)
        self.outer = capture.wait(lambda p: p.length > 1500)[0].ip
        self.quote = self.outer[:FULL_QUOTE[underlay]]
        self.tenant = net.a.eth0.capture()

    def error(self, mtu, quote=None, **options):
        return craft.too_big(self.router, self.local, mtu,
                             self.quote if quote is None else quote, **options)

    def send(self, packet):
        self.port.send(craft.ethernet(self.port.mac, self.net.v1.underlay_mac,
                                      packet))

    def mtu(self):
        return cache(self.net.v1).get(self.remote, {}).get("mtu")

    def sync(self):
        """Returns once V1 has dealt with all that was sent, and takes the
        errors that A got."""
        self.net.a.reach(self.net.b.addr[4])
        errors = self.tenant.packets(is_too_big)
        self.tenant.clear()
        return errors

    def altered(self, offset, replacement):
        """Returns the quote with other bytes, and a good header checksum."""
        quote = craft.patch(self.quote, offset, replacement)
        if quote[0] >> 4 == 4:
            quote = craft.with_checksum(quote[:20], 10) + quote[20:]
        return quote


@cases(dict(underlay=4, tenant=4), dict(underlay=4, tenant=6),
       dict(underlay=6, tenant=4), dict(underlay=6, tenant=6),
       dict(underlay=4, tenant=4, tso=True))
def test_short_quote_teaches_but_is_not_guessed_at(lab, underlay, tenant,
                                                   tso=False):
    forger = Forger(lab, underlay, tenant, tso=tso)
    overhead = OVERHEAD[underlay]
    shortest = overhead - 8 - 14
    enough = overhead + {4: 20, 6: 40}[tenant] + 8

    # Each length reports a smaller MTU, to show that it was learned.
    for length in range(shortest, 131):
        mtu = 1540 - length
        forger.send(forger.error(mtu, forger.outer[:length]))
        wait_for(lambda: forger.mtu() == mtu, f"a {length}-byte quote")

    errors = {1540 - overhead - error.mtu: error for error in forger.sync()}
    assert set(range(enough, 131)) <= set(errors)
    assert min(errors) >= enough - 8
    for length, error in errors.items():
        assert error.payload == forger.outer[overhead:length]
        assert error.checksums_ok()


@cases(tenant=[4, 6], length_field=[True, False])
def test_extensions_are_not_taken_for_the_packet(lab, tenant, length_field):
    forger = Forger(lab, 4, tenant)
    body = forger.outer[:128] + craft.rfc4884_extension(b"SECRET" * 10)
    forger.send(forger.error(1400, body, rfc4884_words=32 * length_field))
    error, = forger.tenant.wait(is_too_big)
    assert error.mtu == 1350
    assert error.payload == forger.outer[50:128]


@cases(length_field=[True, False])
def test_padding_before_extensions_is_not_taken_either(lab, length_field):
    """RFC 4884 has a short quote padded to 128 bytes."""
    forger = Forger(lab)
    extension = craft.rfc4884_extension(b"SECRET" * 10)
    for length in range(28, 101):
        body = forger.outer[:length].ljust(128, b"\0") + extension
        forger.send(forger.error(1500 - length, body,
                                 rfc4884_words=32 * length_field))
    errors = {1450 - error.mtu: error for error in forger.sync()}
    assert (forger.mtu(), counter(forger.net.v1, "pmtu_learned")) == (1400, 73)

    # A quote that ends in a zero of its own looks shorter than it is.
    assert {length for length in range(78, 101)
            if forger.outer[length - 1]} <= set(errors)
    for length, error in errors.items():
        assert len(error.payload) >= 28
        assert forger.outer[50:length].startswith(error.payload)


@cases(tenant=[4, 6])
def test_old_router_that_reports_mtu_0(lab, tenant):
    forger = Forger(lab, 4, tenant)
    net = forger.net
    forger.send(forger.error(0))
    assert forger.tenant.wait(is_too_big)[0].mtu == 1492 - 50
    assert forger.mtu() == 1492

    # A quote of a 1492-byte packet leads to the next plateau.
    forger.send(forger.error(0, forger.altered(2, struct.pack("!H", 1492))))
    wait_for(lambda: forger.mtu() == 1006, "the next plateau")
    assert learn(net.a, net.b.addr[tenant])[0] == {4: 956, 6: 1280}[tenant]


@cases(underlay=[4, 6])
def test_errors_never_compound_or_raise_the_mtu(lab, underlay):
    forger = Forger(lab, underlay)
    inner = 1400 - OVERHEAD[underlay]
    for _ in range(10):
        forger.send(forger.error(1400))
    assert {error.mtu for error in forger.sync()} == {inner}

    forger.send(forger.error(1500))
    forger.sync()
    assert forger.mtu() == 1400
    assert learn(forger.net.a, forger.net.b.addr[4])[0] == inner


@cases(underlay=[4, 6])
def test_tiny_mtu_is_never_cached(lab, underlay):
    forger = Forger(lab, underlay)
    floor = {4: 552, 6: 1280}[underlay]
    for mtu in 1, 68, floor - 1:
        forger.send(forger.error(mtu))
        assert all(error.mtu >= floor - OVERHEAD[underlay]
                   for error in forger.sync())
        assert (forger.mtu() or floor) >= floor


@cases(underlay=[4, 6])
def test_bad_errors_are_counted_and_change_nothing(lab, underlay):
    forger = Forger(lab, underlay)
    v1 = forger.net.v1
    header = {4: 20, 6: 40}[underlay]
    size = len(pack_address(forger.local))
    stranger = pack_address({4: "198.18.99.9", 6: "2001:db8:99::9"}[underlay])
    good = forger.error(1400)

    forgeries = {
        "ICMP checksum": craft.patch(good, 300, b"XY"),
        "not our packet": forger.error(
            1400, forger.altered(header - 2 * size, stranger)),
        "not our remote": forger.error(
            1400, forger.altered(header - size, stranger)),
        "MTU not below the length": forger.error(len(forger.outer)),
    }
    before = forger.mtu()
    for name, packet in forgeries.items():
        drops = counted(v1, "drop")
        forger.send(packet)
        assert not forger.sync(), name
        assert forger.mtu() == before, name
        assert counted(v1, "drop") == drops + 1, name

    # These are not recognizably about a tunnel, so they are the host's.
    others = [forger.error(1400, forger.altered(header + 2, b"\x12\x34")),
              forger.error(1400, forger.altered(0, b"\x4f")),
              forger.error(1400, forger.altered(0, b"\x00")),
              *(forger.error(1400, forger.quote[:n])
                for n in range(header + 4)),
              *(good[:n] for n in range(1, 2 * header + 40))]
    for packet in others:
        forger.send(packet)
    assert not forger.sync()
    assert forger.mtu() == before

    forger.send(good)
    assert len(forger.sync()) == 1
    assert forger.mtu() == 1400


@cases(underlay=[4, 6])
def test_tenant_cannot_forge_an_underlay_error(lab, underlay):
    forger = Forger(lab, underlay)
    net = forger.net
    before = forger.mtu()
    for host in net.a, net.b:
        for mac in net.v1.underlay_mac, net.a.eth0.mac, craft.BROADCAST:
            host.eth0.send(craft.ethernet(host.eth0.mac, mac,
                                          forger.error(1400)))
    forger.sync()
    assert forger.mtu() == before
    assert passes(net.a, net.b, net.b.addr[4], 1500)


@cases(underlay=[4, 6])
def test_other_errors_do_not_reach_the_tenant(lab, underlay):
    forger = Forger(lab, underlay)
    host = forger.net.v1.capture("br-phy")
    kinds = {4: [(3, 1), (3, 3), (11, 0)], 6: [(1, 0), (1, 4), (3, 0)]}
    for kind, code in kinds[underlay]:
        forger.send(craft.icmp(forger.router, forger.local, kind, code, 0,
                               forger.quote))
    host.wait(lambda p: p.quote and not p.outgoing, 3)
    forger.net.a.reach(forger.net.b.addr[4])
    assert not forger.tenant.packets(lambda p: p.quote and not p.outgoing)


@cases(dict(place="uplink", vni=1), dict(place="middle", vni=1),
       dict(place="middle", vni=2), dict(place="access", vni=2))
def test_one_tenant_cannot_use_up_the_errors(lab, place, vni):
    """A floods B in VNI 1, while D sends one packet to E in 'vni'."""
    rate = 20
    net = narrow_line(lab, place, vxoam=dict(rate=rate),
                      tunnel_options=dict(key="flow"))
    quiet, far = net.add_host("d", net.v1, 4), net.add_host("e", net.v2, 5)
    lab.start()
    if place == "access":
        far.eth0.peer.set_mtu(1400)
    for vtep, tunnel in (net.v1, "to-v2"), (net.v2, "to-v1"):
        vtep.set_flows(f"""
            in_port=eth1 actions=set_tunnel:1,normal
            in_port=eth2 actions=set_tunnel:{vni},normal
            in_port={tunnel} actions=normal""")
    b = net.b.addr[4]
    quiet.reach(far.addr[4])
    mtu, _ = learn(net.a, b)
    forget(net.a)

    capture = net.a.eth0.capture()
    start = time.monotonic()
    with net.a.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        sock.setsockopt(socket.IPPROTO_IP, IP_MTU_DISCOVER, PMTUDISC_PROBE)
        for _ in range(10):
            for _ in range(40):
                sock.sendto(bytes(1472), (b, 9))
            net.a.reach(b)
    assert learn(quiet, far.addr[4])[0] == mtu

    seconds = int(time.monotonic() - start) + 2
    assert 0 < len(capture.packets(is_too_big)) <= rate * seconds
    assert sum(counted(vtep, "rate_limit") for vtep in net.vteps) > 0
