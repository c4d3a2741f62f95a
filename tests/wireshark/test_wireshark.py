"""The Wireshark dissector, with tshark.  $TSHARK names another tshark."""

import difflib
import os
import random
import re
import shutil
import struct
import tempfile
from pathlib import Path

import craft
import echo_client as echo
import paths_wire as wire
from echo_lab import ping, start_transit, trace
from harness import cases, require
from monitor_lab import wait_up
from paths_lab import paths, start_controller, write_keys
from tracing import KEYS as TRACE, marked_ping, wait_for_answer
from vxoam_lab import Line, Node
from vxoam_lab.traffic import transfer

ICMP_LIMIT = False
TSHARK = os.environ.get("TSHARK", "tshark")
SCRIPT = Path(__file__).resolve().parents[2] / "utilities/wireshark/vxoam.lua"
OAM, TRACED, PD = "1", "2", "4"
MAC = "02:00:00:00:00:01"


def tshark(node, frames, *options, script=True):
    """Each frame is its bytes, or else those captured and its length.  tshark
    runs as nobody, since for root its newer releases load no scripts."""
    with tempfile.TemporaryDirectory() as home:
        os.chmod(home, 0o755)
        with open(f"{home}/test.pcap", "wb") as pcap:
            pcap.write(struct.pack("IHH8xII", 0xa1b2c3d4, 2, 4, 65535, 1))
            for n, each in enumerate(frames):
                data, size = each if isinstance(each, tuple) else (each, 0)
                pcap.write(struct.pack("IIII", n, 0, len(data),
                                       size or len(data)) + data)
        shutil.copy(f"{home}/test.pcap", node.dir)
        if script:
            plugins = Path(home, ".local/lib/wireshark/plugins")
            plugins.mkdir(parents=True)
            shutil.copy(SCRIPT, plugins)
        node.run(["chmod", "-R", "a+rX", home])
        done = node.run(["setpriv", "--reuid=65534", "--regid=65534",
                         "--clear-groups", "env", "-u", "XDG_CONFIG_HOME",
                         f"HOME={home}", TSHARK, "-n", "-r",
                         f"{home}/test.pcap", *options], timeout=150)
    assert "Lua" not in done.stderr + done.stdout
    return done.stdout


def dissect(node, frames, fields, *options):
    """Returns for each frame its "info" and "protocol" columns, its expert
    "notes", and those of our 'fields' that it has, with "|" between values."""
    names = {"info": "_ws.col.Info", "protocol": "_ws.col.Protocol",
             "notes": "_ws.expert.message",
             **{name: f"vxoam.{name}" for name in fields.split()}}
    text = tshark(node, frames, "-Tfields", "-Eaggregator=|", *options,
                  *(f"-e{name}" for name in names.values()))
    rows = [{name: value for name, value
             in zip(names, line.split("\t"), strict=True) if value}
            for line in text.splitlines()]
    assert len(rows) == len(frames)
    return rows


def having(rows, wanted):
    return [row for row in rows if wanted.items() <= row.items()]


def assert_as_before(node, frames, ignore=""):
    """The script changes no line of the columns or of the details."""
    before, after = (tshark(node, frames, "-P", "-V", script=script)
                     for script in (False, True))
    changes = "\n".join(difflib.unified_diff(
        before.splitlines(), after.replace(ignore, "").splitlines(), n=0))
    assert not changes, changes
    return after


def new_node(lab):
    require(TSHARK)
    node = Node(lab, "n")
    lab.start()
    return node


@cases(dict(encap="vxlan", underlay=4), dict(encap="vxlan", underlay=6),
       dict(encap="gpe", underlay=4), dict(encap="gpe", underlay=6),
       dict(encap="geneve", underlay=4), dict(encap="geneve", underlay=6))
def test_capture_from_the_lab(lab, encap, underlay):
    require(TSHARK)
    net = Line(lab, routers=2, encap=encap, underlay=underlay, mtu=1600,
               vxoam=dict(echo=True, pd=True, echo_ipv6_header=253) | TRACE)
    net.leaves = net.routers
    v1, v2, (r1, r2) = net.v1, net.v2, net.routers
    six = "6" * (underlay == 6)
    start_transit(r2, options=f"--name=r2 --key-file={write_keys(r2)}")
    for vtep in v1, v2:
        vtep.vxoam(name=vtep.name, key_file=write_keys(vtep))
    start_controller(lab, net)
    capture = r1.toward(v1).capture()
    net.warm()
    assert transfer(net.a, net.b, net.b.addr[4], 20000)
    tenants = [p.data for p in capture.packets(
        lambda p: p.inner and 3503 not in (p.inner.sport, p.inner.dport))]

    ping(v1, f"mac={MAC} size=300 reply-tos=32")
    ping(v1, "mode=udp")
    trace(v1, "multipath=true", timeout=4000)
    flow = "tcp,nw_src=10.0.0.1,nw_dst=10.0.0.2,tp_src=40000,tp_dst=80"
    sport = v1.appctl_json(f"vxoam/track to-v2 flow={flow}")["sport"]
    paths(v1, "sport=50000 size=400")
    r1.run(f"ovs-vxoam paths {v2.addr[underlay]} from={v1.addr[underlay]}")
    wait_for_answer(v1, "yes")
    marked_ping(net)
    for vtep in v1, v2:
        vtep.vxoam(monitor=True)
    wait_up(net)
    frames = [packet.data for packet in capture.packets()]

    address = {node: node.addr[underlay] for node in (v1, v2)}
    address[r2] = r2.toward(r1).addr[underlay]
    expected = [
        {"flag": OAM, "echo.type": "11", "echo.seq": "1", "target.vni": "100",
         f"target.ip{six}": address[v2], "target.mac": MAC,
         "echo.reply_tos": "0x20", "echo.pad": "2"},
        {"flag": OAM, "info": "Echo reply, seq 1, Lacks target 2 of the "
         "request", "echo.code": "104", "echo.subcode": "2"},
        {"protocol": "vxoam", "echo.code": "103", "echo.seq": "1"},
        {"echo.code": "108", f"mapping.next_hop{six}": address[v2],
         "mapping.mtu": "1600"},
        {"echo.type": "12", "trace.taken": "1"},
        {"flag": TRACED, "protocol": "ICMP"},
        {"flag": PD, "protocol": "vxoam", "pd.type": "2", "auth.key_id": "7",
         "flow.src": "10.0.0.1", "flow.dport": "80",
         "info": f"Track probe, source port {sport}, flow TCP 10.0.0.1:40000 "
         "> 10.0.0.2:80, probe 0, signed with key 7"},
        {"flag": PD, "protocol": "ICMP" + "v6" * bool(six), "pd.type": "1"},
        {"report.role": "2", "report.name": "r2", "probe.sport": "50000",
         f"report.ip{six}": address[r2], "report.ttl": "63",
         "report.out_name": r2.toward(v2).name},
        {"flag": OAM, "report.role": "4", "report.name": "v2",
         "probe.sport": str(sport), "flow.sport": "40000"},
        {"pd.type": "1", f"request.collector{six}": r1.address,
         f"probe.dst{six}": address[v2]},
        {"report.role": "5", "report.icmp_kind": "2"},
        {"flag": OAM, "echo.type": "12", "monitor.mtu": "0"},
    ] + [{"ipv6_header": "1100000100000000", "echo.type": "11"}] * bool(six)
    fields = {name for wanted in expected for name in wanted}
    rows = dissect(v1, frames, " ".join(fields - {"info", "protocol"}))
    for wanted in expected:
        assert having(rows, wanted), wanted
    assert {"Injected probe", "Monitor probe", "Monitor reply"} <= {
        row["info"].split(",")[0] for row in rows}
    assert not [row for row in rows if re.search(
        "MPLS|ZeroWindow|alformed|Unknown", str(row))]

    assert "TCP" in assert_as_before(v1, tenants)


def frame(packet):
    return craft.ethernet(MAC, MAC, packet)


def in_udp(payload, sport, dport):
    header = struct.pack("!4H", sport, dport, 8 + len(payload), 0)
    return craft.ip("192.0.2.1", "192.0.2.2", 17, header + payload)


def message(kind, *tlvs, flags=echo.FLAG_N, mode=echo.REPLY_BY_UDP, code=0):
    """It was sent at the start of 2040, after NTP's seconds wrap around."""
    sent = (2208988800 + echo.NTP_EPOCH) % 2**32 << 32 | 1 << 31
    return echo.HEADER.pack(1, flags, kind, mode, code, 0, 0xabc, 9, sent,
                            0) + b"".join(tlvs)


def request(*tlvs):
    return frame(in_udp(message(echo.REQUEST, *tlvs), 50000, echo.PORT))


def reply(*tlvs, code=103):
    return frame(in_udp(message(echo.REPLY, *tlvs, code=code), echo.PORT,
                        50000))


def report(*tlvs, port=wire.PORT, **options):
    return frame(in_udp(wire.probe("2001:db8::1", "2001:db8::2", tlvs,
                                   **options), 50000, port))


def reporter(role):
    return wire.tlv(wire.REPORTER, struct.pack(
        "!4BIIQ4B", role, 1, 60, 3, 0xdead, 25, 2208988800_000123, 192, 0, 2,
        9))


def tunnel(header, payload, port):
    return frame(in_udp(bytes.fromhex(header) + payload, 50000, port))


def samples():
    """Returns frames that are written from the specifications, each with what
    it is to show."""
    tenant = craft.udp("10.0.0.1", "10.0.0.2", 60)
    tagged = craft.ethernet(MAC, MAC, craft.udp("fd00::1", "fd00::2", 48), [5])
    probe = tagged.ljust(128, b"\0") + bytes([2, 0, 0, 0])
    return [
        (request(echo.target(echo.prefix("2001:db8::/32"),
                             echo.l3_vn(7, "10.1.0.0/16")),
                 echo.tlv(40000, b"odd")),
         {"info": "Echo request, seq 9, for 2001:db8::/32, VNI 7, prefix "
          "10.1.0.0/16", "echo.handle": "0x00000abc", "tlv.value": "6f6464"}),
        (request(echo.tlv(64509, bytes.fromhex(
            "c001 0000 00000064 0000c002 0000c003"))),
         {"monitor.reply_port": "49153", "monitor.vni": "100",
          "monitor.counted_port": "49154|49155"}),
        (reply(echo.tlv(64509, bytes.fromhex("0578 80 02") + b"\xff" * 16
                        + b"\x01" * 16 + struct.pack("!III", 6, 70, 80))),
         {"monitor.mtu": "1400", "monitor.span": "128", "monitor.has_vni": "2",
          "monitor.arrived": "ff" * 16, "monitor.refused": "01" * 16,
          "monitor.epoch": "0x00000006", "monitor.count": "70|80"}),
        (reply(echo.tlv(64508, bytes([0, 61, 0, 0]))),
         {"trace.taken": "0", "trace.ttl": "61"}),
        (request(echo.tlv(64510, bytes([1, 7, 0, 0]) + b"\xaa" * 16)),
         {"about.signed": "1", "auth.key_id": "7", "auth.digest": "aa" * 16}),
        (reply(echo.tlv(64510, b"name=hv1\necho=true\n")),
         {"about.line": "name=hv1|echo=true"}),
        (reply(echo.tlv(echo.ERRORED, echo.tlv(77, b"x")), code=102),
         {"echo.errored": "77", "echo.code": "102"}),
        (reply(echo.ddmap("192.0.2.5", "192.0.2.6",
                          echo.mask(echo.PORT_MASK, 32704, b"\x55" * 8)),
               echo.ddmap("2001:db8::5", subs=echo.mask(0, 0, b""))),
         {"mapping.next_hop": "192.0.2.5", "mapping.interface": "192.0.2.6",
          "mapping.base": "32704", "mapping.mask": "55" * 8,
          "mapping.next_hop6": "2001:db8::5", "mapping.ifindex": "0",
          "mapping.mask_type": "11|0"}),
        (request(struct.pack("!HH", echo.PAD, 3) + b"\1\0\0"),
         {"echo.pad": "1"}),
        (tunnel("0d000001 00006400",
                in_udp(message(echo.REQUEST), 50000, echo.PORT), 4790),
         {"flag": OAM, "echo.seq": "9"}),
        (tunnel("4c000001 00006400", tenant, 4790), {"flag": TRACED}),
        (tunnel("09000000 00006400", frame(tenant), 4789), {"flag": OAM}),
        (tunnel("03806558 00006400 ff0a0100 01028001 00000000", probe, 6081),
         {"flag": PD, "flow.vlan": "5", "info": "Track probe, source port "
          "50000, flow UDP [fd00::1]:40000 > [fd00::2]:9"}),
        (tunnel("08000000 00006401", probe, 9999),
         {"flag": PD, "pd.type": "2"}),
        (report(wire.tlv(wire.IN_INDEX, bytes([0, 0, 0, 3])), reporter(5),
                wire.tlv(0xff06, struct.pack("!BBBxI", 1, 3, 4, 1400)),
                wire.tlv(0xff05, bytes([192, 0, 2, 10])),
                wire.request(5555, "192.0.2.8"), port=5555),
         {"report.in_index": "3", "report.ttl": "60", "report.port": "3",
          "report.device": "0x0000dead", "report.held": "25",
          "report.ip": "192.0.2.9", "report.icmp_info": "1400",
          "report.next_hop": "192.0.2.10", "request.collector": "192.0.2.8",
          "request.collector_port": "5555", "probe.src6": "2001:db8::1",
          "probe.vni": "100"}),
        (report(reporter(7), wire.tlv(0xff07, b"no route"),
                wire.tlv(wire.DEVICE_NAME, b"%s\x1b[2J\n\0\xff")),
         {"report.refusal": "no route", "report.name": "%s?[2J???",
          "info": "Path report (refusal) from 192.0.2.9, %s?[2J???, "
          "2001:db8::1 > 2001:db8::2, source port 4000, no route"}),
    ]


def test_each_field(lab):
    node = new_node(lab)
    frames, expected = zip(*samples())
    fields = {name for wanted in expected for name in wanted} - {"info"}
    rows = dissect(node, frames, " ".join(fields), "-dudp.port==9999,vxlan")
    for row, wanted in zip(rows, expected):
        assert having([row], wanted), (row, wanted)
        assert "alformed" not in str(row)

    times = tshark(node, frames, "-Y", "vxoam.echo.sent or vxoam.report.ip",
                   "-Tfields", "-evxoam.echo.sent", "-evxoam.report.arrival")
    assert {" ".join(line.split()) for line in times.splitlines()} == {
        "Jan 1, 2040 00:00:00.500000000 UTC",
        "Jan 1, 2040 00:00:00.000123000 UTC"}


def test_others_dissect_as_before(lab):
    node = new_node(lab)
    tenant = frame(craft.udp("10.0.0.1", "10.0.0.2", 200))
    whole = tunnel("08000000 00006400", tenant, 4789)
    others = [
        whole, (whole[:70], len(whole)), (whole[:46], len(whole)),
        tunnel("88000005 00006400", tenant, 4789),      # Group policy.
        tunnel("08200000 00006411", tenant, 4789),      # Remote checksum.
        tunnel("00806558 00006400", tenant, 6081),      # As BFD under OVN.
        tunnel("02006558 00006400 01028001 00000000", tenant, 6081),
        tunnel("0c000001 00006400", tenant[14:], 4790),
        frame(in_udp(tenant[14:], 50000, wire.PORT)),
        frame(in_udp(bytes(40), 50000, echo.PORT)),
        frame(in_udp(whole[42:], echo.PORT, 4789)),
        frame(craft.ip("fd00::1", "fd00::2", 253, bytes(20)))]
    assert_as_before(node, others)

    # Only the list of a frame's protocols tells that the script saw these.
    fec = echo.tlv(1, echo.prefix("192.0.2.0/24"))
    mpls = [frame(in_udp(data, *ports)) for data, ports in (
        (message(1, fec, flags=1, mode=2), (50000, echo.PORT)),
        (message(2, flags=4, mode=2, code=3), (echo.PORT, 50000)),
        (message(1, fec, flags=0, mode=2)[:-6], (50000, echo.PORT)))]
    text = assert_as_before(node, mpls, ignore="vxoam:")
    assert "MPLS Echo Request" in text and "MPLS Echo Reply" in text
    assert tshark(node, others + mpls, "-Y", "vxoam") == ""


def test_probe_is_no_part_of_the_tenants_connection(lab):
    def segment(seq, window):
        return frame(craft.ip("10.0.0.1", "10.0.0.2", 6, struct.pack(
            "!HHIIBBHI", 40000, 80, seq, 1, 0x50, 0x10, window, 0)
            + b"data" * bool(window)))

    node = new_node(lab)
    probe = (segment(900, 0).ljust(128, b"\0") + bytes([2, 0, 0, 0])
             + wire.tlv(wire.TRANSACTION, bytes(16)))
    frames = [tunnel("08000000 00006400", segment(1, 500), 4789),
              tunnel("08000000 00006401", probe, 4789),
              tunnel("08000000 00006400", segment(5, 500), 4789)]
    assert "ZeroWindow" in tshark(node, frames, script=False)
    for passes in [], ["-2"]:
        rows = dissect(node, frames, "", *passes)
        assert [row["protocol"] for row in rows] == ["TCP", "vxoam", "TCP"]
        assert not any("notes" in row for row in rows)


def test_truncated_and_hostile(lab):
    """tshark() fails on any error in the script."""
    node = new_node(lab)
    frames = [data for data, _ in samples()]

    # A short capture is not the sender's fault.
    cut = [(data[:size], len(data)) for data in frames
           for size in range(42, len(data))]
    rows = [row for row in dissect(node, cut, "")
            if row["protocol"] == "vxoam"]
    assert sum(row["info"].endswith("[truncated]") for row in rows) > 1000
    assert not any("alformed" in str(row) for row in rows)

    # Nor is an ICMP error's short quote.
    quotes = [frame(craft.icmp("192.0.2.3", "192.0.2.1", 11, 0, 0,
                               data[14:size]))
              for data in frames for size in range(42, len(data), 3)]
    rows = dissect(node, quotes, "malformed truncated")
    assert any("truncated" in row for row in rows)
    assert not any("malformed" in row for row in rows)

    bad = [frame(in_udp(message(echo.REQUEST)[:20], 50000, echo.PORT)),
           request(struct.pack("!HH", echo.TARGET, 0xffff)),
           request(echo.target(echo.tlv(1, b"abc")), echo.tlv(10, b"\4")),
           reply(echo.tlv(echo.DDMAP, bytes(16))),
           reply(echo.tlv(64509, bytes(8))),
           report(wire.tlv(wire.REPORTER, bytes(21))),
           report(kind=9),
           tunnel("08000000 00006401", bytes(100), 4789)]
    rows = dissect(node, bad, "echo.reply_tos")
    assert all(row["info"].endswith("[malformed]") for row in rows)
    assert rows[2]["echo.reply_tos"] == "0x04"

    nested = b""
    for _ in range(2000):
        nested = echo.tlv(echo.ERRORED, nested)
    hostile = [reply(nested), request(echo.tlv(0, b"") * 15000)]
    rng = random.Random(1)
    for _ in range(4000):
        data = bytearray(rng.choice(frames + quotes[::50]))
        for _ in range(rng.randint(1, 4)):
            data[rng.randrange(34, len(data))] = rng.choice(
                [0, 1, 4, 0xff, rng.randrange(256)])
        hostile.append(bytes(data))
    rows = dissect(node, hostile, "")
    assert sum("[malformed]" in str(row) for row in rows) > 100
