"""Path detection on the wire, against a peer that shares no code with ours:
reports, authentication, and what is refused.

    V1 == R == V2           V1 is plain Linux, and the tests play its part.
"""

import os
import socket
import struct
import time

import paths_wire as wire
from echo_lab import TRANSIT, counter, start_transit, wait_counter
from harness import cases, require_kernel_ports
from paths_lab import fabric, is_probe, paths, stopped, write_keys
from vxoam_lab import Line, wait_for
from vxoam_lab.capture import SO_RCVBUFFORCE

ICMP_LIMIT = False
MD5 = (1, "md5", "sixteen-bytes-ok")
SHA = (200, "hmac-sha-256", "a-secret-that-is-longer-than-sixteen-bytes")
FAMILIES = {4: socket.AF_INET, 6: socket.AF_INET6}


def key_file(node, *keys):
    return write_keys(node, "".join("%d %s %s\n" % key for key in keys))


def listen(node, family, port=wire.PORT):
    sock = node.socket(FAMILIES[family], socket.SOCK_DGRAM)
    sock.bind(("", port))
    sock.settimeout(30)
    return sock


class Peer:
    """Sends probes from V1 to V2, and collects."""

    def __init__(self, lab, underlay=4, keys=(), transit=True):
        self.net = net = Line(lab, vteps=("linux", "vxoam"), underlay=underlay,
                              vxoam=dict(pd=True, name="v2"))
        self.node, self.router, self.v2 = net.vteps[0], net.routers[0], net.v2
        self.src, self.dst = self.node.addr[underlay], net.v2.addr[underlay]
        if keys:
            net.v2.vxoam(key_file=key_file(net.v2, *keys))
        if transit:
            start_transit(self.router, options="--name=r1 " + (
                f"--key-file={key_file(self.router, *keys)}" if keys else ""))
        net.warm_underlay()
        self.family = underlay
        self.reports = listen(self.node, underlay)

    def make(self, *tlvs, src=None, **options):
        return wire.probe(src or self.src, self.dst,
                          [wire.tlv(wire.TRANSACTION, os.urandom(16)), *tlvs],
                          **options)

    def send(self, packet):
        with self.node.socket(FAMILIES[self.family], socket.SOCK_RAW,
                              socket.IPPROTO_RAW) as sock:
            sock.sendto(packet, (self.dst, 0))

    def collect(self, n, key=None, sock=None):
        """Returns the next 'n' reports' TLVs, by the name of their device."""
        reports = [wire.parse((sock or self.reports).recv(2000), key)
                   for _ in range(n)]
        return {tlvs[wire.DEVICE_NAME].decode(): tlvs for tlvs in reports}

    def refused(self, packet, name, count=1):
        self.send(packet)
        wait_counter(self.v2, name, count)
        wait_counter(self.router, name, count, TRANSIT)


@cases(underlay=[4, 6], key=["none", "md5", "sha"])
def test_draft_probe_is_reported(lab, underlay, key):
    require_kernel_ports(lab)
    key = dict(none=None, md5=MD5, sha=SHA)[key]
    peer = Peer(lab, underlay, keys=(MD5, SHA) if key else ())
    arrived = peer.v2.uplink.capture()
    at_tenant = peer.net.b.eth0.capture()

    # The pseudo-header is a frame that the tenant would get.
    frame = bytes(6 * [255]) + bytes.fromhex("02000000beef 88b5")
    probe = peer.make(wire.tlv(0x1234, b"other"), key=key, kind=2,
                      pseudo=frame)
    peer.send(probe)
    reports = peer.collect(2, key)

    came, left = (peer.router.toward(node) for node in (peer.node, peer.v2))
    index = struct.Struct("!I").pack
    assert list(reports["r1"].items())[:5] == [
        (wire.TRANSACTION, wire.parse(probe, key)[wire.TRANSACTION]),
        (wire.IN_INDEX, index(came.index)),
        (wire.OUT_INDEX, index(left.index)),
        (wire.IN_NAME, came.name.encode()),
        (wire.OUT_NAME, left.name.encode())]
    assert reports["v2"][wire.IN_INDEX] == index(peer.v2.uplink.index)
    assert reports["v2"][wire.OUT_NAME] == b"to-v1"
    assert [(reports[name][wire.REPORTER][0], reports[name][wire.REPORTER][2],
             reports[name][0x1234]) for name in ("r1", "v2")] == [
        (2, 64, b"other"), (4, 63, b"other")]

    # The original goes on unchanged, and ends at the egress.
    [packet] = arrived.packets(is_probe)
    assert packet.payload == probe[wire.udp_offset(probe) + 8:]
    peer.net.warm(4)
    assert not at_tenant.packets(lambda p: p.data.startswith(frame))


@cases(underlay=[4, 6])
def test_forgeries_are_dropped_and_counted(lab, underlay):
    peer = Peer(lab, underlay, keys=(MD5, SHA))
    now = int(time.time())

    def stamp(when):
        return wire.tlv(wire.TIME, struct.pack("!I", when))

    peer.refused(peer.make(), "pd_drop_auth_missing")
    peer.refused(peer.make(key=(2, *MD5[1:])), "pd_drop_auth_unknown_key")
    peer.refused(peer.make(key=(1, "md5", "guess")), "pd_drop_auth_wrong_key")
    peer.refused(peer.make(key=(1, *SHA[1:])), "pd_drop_auth_wrong_key", 2)
    peer.refused(peer.make(stamp(now - 600), key=SHA), "pd_drop_stale")
    peer.refused(peer.make(stamp(now + 600), key=SHA), "pd_drop_stale", 2)
    peer.refused(peer.make(b"\0\4\0\xff", key=SHA), "pd_drop_malformed")
    peer.refused(peer.make(key=SHA, kind=3), "pd_drop_malformed", 2)

    # These are the first to be reported.  A new TTL does not make a new probe.
    for n, tlvs in enumerate([[], [stamp(int(time.time()))]], 1):
        tlvs.append(wire.tlv(wire.TRANSACTION, bytes([n] * 16)))
        peer.send(wire.probe(peer.src, peer.dst, tlvs, SHA))
        assert [report[wire.TRANSACTION][0]
                for report in peer.collect(2, SHA).values()] == [n, n]
        peer.refused(wire.probe(peer.src, peer.dst, tlvs, SHA, ttl=9),
                     "pd_drop_replay", n)
    assert counter(peer.v2, "pd_reports_sent") == 2


def test_stranger_is_not_answered(lab):
    peer = Peer(lab)
    peer.router.sysctl("ipv4/conf/all/rp_filter", 0)
    peer.refused(peer.make(src="203.0.113.9"), "pd_drop_not_allowed")
    assert counter(peer.v2, "pd_reports_sent") == 0


@cases(signed=[False, True])
def test_only_a_signed_probe_names_its_collector(lab, signed):
    key = SHA if signed else None
    peer = Peer(lab, keys=[SHA] * signed, transit=False)
    elsewhere = listen(peer.router, 4, 5555)
    peer.send(peer.make(wire.request(5555, peer.router.addr[4]), key=key))
    assert list(peer.collect(1, key, elsewhere if signed else None)) == ["v2"]
    assert counter(peer.v2, "pd_reports_sent") == 1


def test_configured_collector(lab):
    peer = Peer(lab, transit=False)
    collector = listen(peer.router, 4, 5555)
    peer.v2.vxoam(collector=f"{peer.router.addr[4]}:5555")

    peer.send(peer.make())
    assert list(peer.collect(1, sock=collector)) == ["v2"]
    assert counter(peer.v2, "pd_reports_sent") == 1

    # A probe that asks for its reports gets them as well.
    peer.send(peer.make(wire.request(wire.PORT)))
    assert list(peer.collect(1)) == list(peer.collect(1, sock=collector))


@cases(underlay=[4, 6])
def test_collector_of_a_router(lab, underlay):
    peer = Peer(lab, underlay, transit=False)
    address = peer.src if underlay == 4 else f"[{peer.src}]"
    collector = listen(peer.node, underlay, 5555)
    start_transit(peer.router, options=f"--name=r1 --collector={address}:5555")

    peer.send(peer.make())
    assert list(peer.collect(1, sock=collector)) == ["r1"]
    assert list(peer.collect(1)) == ["v2"]

    # A probe that asks for its reports gets them as well, and only once if it
    # asks for them at the collector.
    peer.send(peer.make(wire.request(wire.PORT)))
    assert sorted(peer.collect(2)) == ["r1", "v2"]
    assert list(peer.collect(1, sock=collector)) == ["r1"]
    peer.send(peer.make(wire.request(5555)))
    assert sorted(peer.collect(2, sock=collector)) == ["r1", "v2"]
    assert counter(peer.router, "pd_reports_sent", TRANSIT) == 4


def test_router_sees_each_probe_leave(lab):
    """Over IPv6, under this hash policy, nothing else tells it the way out."""
    net = fabric(lab, underlay=6, spines=2)
    leaf, src, dst = net.leaves[0], net.v1.addr[6], net.v2.addr[6]
    collector = listen(leaf, 6, 5555)
    collector.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 20)
    daemon = leaf.daemon(f"{TRANSIT} --allow={src} --rate=10000 "
                         "--collector=[::1]:5555")
    net.warm_underlay()
    for spine in net.spines:
        leaf.reach(spine.toward(leaf).addr[6])
    ways_out = {leaf.toward(spine).name.encode() for spine in net.spines}
    sock = net.v1.socket(socket.AF_INET6, socket.SOCK_RAW, socket.IPPROTO_RAW)

    def send(n):
        for probe in [wire.probe(src, dst, [], ttl=2, sport=4000 + i)
                      for i in range(n)]:
            sock.sendto(probe, (dst, 0))

    def check(n):
        for _ in range(n):
            assert wire.parse(collector.recv(2000))[wire.OUT_NAME] in ways_out

    # Probes come and go while it reads.
    for _ in range(10):
        send(50)
        check(50)

    # More are waiting than it can hold at once.
    arrived = [spine.toward(leaf).capture() for spine in net.spines]
    with stopped(daemon):
        send(300)
        wait_for(lambda: sum(len(capture.packets(is_probe))
                             for capture in arrived) == 300, "the probes")
    check(300)

    before = counter(leaf, "pd_not_seen_leaving", TRANSIT)
    leaf.ip(f"route add blackhole {dst}")
    send(1)
    wait_counter(leaf, "pd_not_seen_leaving", before + 1, TRANSIT)


def test_rate_limit(lab):
    peer = Peer(lab, transit=False)
    peer.v2.vxoam(rate=9)
    start = time.monotonic()
    for _ in range(100):
        peer.send(peer.make())

    def handled():
        stats = peer.v2.appctl_json("vxoam/stats")
        return stats["pd_reports_sent"] + stats["pd_drop_rate_limit"] == 100

    wait_for(handled, "every probe to be counted")
    seconds = int(time.monotonic() - start) + 2
    assert 0 < counter(peer.v2, "pd_reports_sent") <= 9 * seconds


@cases(underlay=[4, 6])
def test_our_probes_and_ingress_reports(lab, underlay):
    net = Line(lab, underlay=underlay, vxoam=dict(pd=True))
    router = net.routers[0]
    collector = listen(router, underlay)
    for vtep in net.vteps:
        vtep.vxoam(key_file=key_file(vtep, MD5))
    net.v1.vxoam(collector=router.toward(net.v1).addr[underlay])
    on_wire = router.toward(net.v1).capture()

    assert paths(net.v1, "size=1001 sport=4000")["healthy"]
    packet = on_wire.packets(is_probe)[0]
    assert (packet.sport, packet.length) == (4000, 1000)
    assert packet.df or underlay == 6
    assert packet.payload[:8 + 128 + 4] == (
        bytes.fromhex("08000000 00006401") + bytes(128) + b"\1\0\0\0")
    probe = wire.parse(packet.data[14:], MD5)

    report = wire.parse(collector.recv(2000), MD5)
    assert report[wire.TRANSACTION] == probe[wire.TRANSACTION]
    assert (report[wire.IN_NAME], report[wire.OUT_NAME]) == (b"to-v2", b"eth0")


def test_keys_rotate_without_a_restart(lab):
    net = Line(lab, vxoam=dict(pd=True))
    router = net.routers[0]
    start_transit(router, options=f"--key-file={key_file(router, MD5)}")
    for vtep in net.vteps:
        vtep.vxoam(key_file=key_file(vtep, MD5))

    def works():
        [path] = paths(net.v1)["paths"]
        return path["reached"] and path["interfaces"][0]["kind"] == "router"

    # One device at a time, and nothing fails on the way.
    for keys in (MD5, SHA), (SHA, MD5), (SHA,):
        for node in net.v1, router, net.v2:
            key_file(node, *keys)
            assert works()

    lab.allow_log("vxoam_keys")
    write_keys(net.v2, "200 hmac-sha-256 two words\n")
    assert works()
    [error] = net.v2.appctl_json("vxoam/show")["errors"]
    assert (error["key"], error["error"][:7]) == ("vxoam-key-file", "line 1:")
    key_file(net.v2, MD5)
    assert paths(net.v1)["status"] == "no OAM reply"
    assert counter(net.v2, "pd_drop_auth_unknown_key")

    (net.v1.dir / "keys").unlink()
    done = net.v1.run("ovs-vxoam paths to-v2", check=False)
    assert done.returncode == 2 and "No such file" in done.stderr

    for node in net.v1, router, net.v2:
        for log in node.dir.glob("*.log"):
            text = log.read_text()
            assert not any(s in text for s in (MD5[2], SHA[2], "two words"))


@cases(underlay=[4, 6])
def test_injection(lab, underlay):
    """R plays the controller."""
    net = Line(lab, underlay=underlay, vxoam=dict(pd=True))
    router = net.routers[0]
    src, dst = (vtep.addr[underlay] for vtep in net.vteps)
    controller = listen(router, underlay, 5555)
    ask = wire.request(5555, router.toward(net.v1).addr[underlay])
    on_wire = router.toward(net.v1).capture()

    def inject(packet, refusal=None, count=1):
        controller.sendto(packet, (src, wire.PORT))
        if refusal:
            wait_counter(net.v1, refusal, count)

    inject(wire.probe(src, dst, [ask], SHA), "pd_drop_inject_no_keys")
    for vtep in net.vteps:
        vtep.vxoam(key_file=key_file(vtep, SHA))
    inject(wire.probe(src, dst, [ask]), "pd_drop_auth_missing")
    inject(b"nonsense", "pd_drop_bad_datagram")
    inject(wire.probe(dst, dst, [ask], SHA), "pd_drop_refused")
    assert wire.parse(controller.recv(2000), SHA)[wire.REPORTER][0] == 7
    assert not on_wire.packets(is_probe)

    # The ingress works out a flow's port, whatever length its header claims.
    flow = struct.pack("!12xHBxH4xBB2x4s4sHH8xB", 0x0800, 0x45, 1500, 64, 6,
                       bytes([10, 0, 0, 1]), bytes([10, 0, 0, 2]), 1234, 80,
                       0x50)
    probe = wire.probe(src, dst, [ask], SHA, kind=2, pseudo=flow)
    inject(probe)
    assert sorted(wire.parse(controller.recv(2000), SHA)[wire.REPORTER][0]
                  for _ in range(2)) == [1, 4]
    [packet] = on_wire.packets(is_probe)
    assert packet.sport == net.v1.appctl_json(
        "vxoam/track to-v2 flow=tcp,nw_src=10.0.0.1,nw_dst=10.0.0.2,"
        "tp_src=1234,tp_dst=80")["sport"]

    inject(probe, "pd_drop_replay")
    inject(packet.data[14:], "pd_drop_replay", 2)
    net.v1.vxoam(allow=dst)
    inject(wire.probe(src, dst, [ask], SHA), "pd_drop_inject_not_allowed")
