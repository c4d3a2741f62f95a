"""Packets for the dummy-datapath tests, built from the RFCs' layouts.

Nothing here comes from the product's encoder, so a test that compares the two
checks the wire format.  The network is that of tests/dummy/macros.at.
"""

import ipaddress
import struct

A_MAC, B_MAC = "50:54:00:00:00:0a", "50:54:00:00:00:0b"
VTEP_MAC, ROUTER_MAC = "aa:55:aa:55:00:00", "f8:bc:12:44:34:b6"
BROADCAST = "ff:ff:ff:ff:ff:ff"

A = {4: "10.0.0.1", 6: "fd00::1"}
B = {4: "10.0.0.2", 6: "fd00::2"}
VTEP = {4: "198.18.1.1", 6: "2001:db8:1::1"}
ROUTER = {4: "198.18.1.2", 6: "2001:db8:1::2"}
PEER = {4: "198.18.2.2", 6: "2001:db8:2::2"}

SPORT = 50000
ICMP, TCP, UDP, GRE, ICMPV6 = 1, 6, 17, 47, 58


def csum(data):
    data += b"\0" * (len(data) % 2)
    total = sum(struct.unpack(f"!{len(data) // 2}H", data))
    while total >> 16:
        total = (total & 0xffff) + (total >> 16)
    return struct.pack("!H", total ^ 0xffff)


def put(data, offset, value):
    """Returns 'data' with the bytes 'value' at 'offset'."""
    return data[:offset] + value + data[offset + len(value):]


def addr(text):
    return ipaddress.ip_address(text).packed


def mac(text):
    return bytes.fromhex(text.replace(":", ""))


def family(packet):
    return packet[0] >> 4


def filler(size):
    return bytes(i % 251 + 1 for i in range(size))


def eth(dst, src, packet, vlans=()):
    tags = b"".join(struct.pack("!HH", 0x8100, vid) for vid in vlans)
    kind = 0x86dd if family(packet) == 6 else 0x0800
    return mac(dst) + mac(src) + tags + struct.pack("!H", kind) + packet


def ip(src, dst, proto, payload, ttl=64, tos=0, df=True, id=0, frag=0,
       options=b""):
    if ":" in src:
        return struct.pack("!IHBB", 6 << 28 | tos << 20, len(payload), proto,
                           ttl) + addr(src) + addr(dst) + payload
    size = 20 + len(options)
    header = struct.pack("!BBHHHBBH", 0x40 | size // 4, tos,
                         size + len(payload), id, frag | df << 14, ttl, proto,
                         0) + addr(src) + addr(dst) + options
    return put(header, 10, csum(header)) + payload


def summed(src, dst, proto, l4, offset):
    pseudo = (b"" if proto == ICMP else
              addr(src) + addr(dst) + struct.pack("!HH", proto, len(l4)))
    return put(l4, offset, csum(pseudo + l4))


def udp(src, dst, sport, dport, payload, checksum=True, **options):
    l4 = struct.pack("!HHHH", sport, dport, 8 + len(payload), 0) + payload
    return ip(src, dst, UDP, summed(src, dst, UDP, l4, 6) if checksum else l4,
              **options)


def syn(src, dst, options):
    l4 = struct.pack("!HHIIBBHHH", 1234, 80, 1, 0, (20 + len(options)) << 2,
                     2, 8192, 0, 0) + options
    return ip(src, dst, TCP, summed(src, dst, TCP, l4, 16))


def mss(value):
    return struct.pack("!BBH", 2, 4, value)


def icmp(src, dst, type, code, word, body, **options):
    proto = ICMPV6 if ":" in src else ICMP
    l4 = struct.pack("!BBHI", type, code, 0, word) + body
    return ip(src, dst, proto, summed(src, dst, proto, l4, 2), **options)


def split(frame):
    """Returns the link header and the IP packet."""
    size = 14
    while frame[size - 2:size] == b"\x81\x00":
        size += 4
    return frame[:size], frame[size:]


def ends(packet):
    size, at = (16, 8) if family(packet) == 6 else (4, 12)
    return [str(ipaddress.ip_address(packet[n:n + size]))
            for n in (at, at + size)]


def answer(frame, kind, mtu=0, src=None, src_mac=None, quote=None,
           extension=b"", length=0):
    """Returns an ICMP error about 'frame'.  'kind' is a name, or a type, a
    code and a pointer.  It quotes 'quote' bytes, or as many as it may."""
    link, packet = split(frame)
    v6 = family(packet) == 6
    type, code, pointer = {
        "too_big": [(3, 4, 0), (2, 0, 0)], "ttl": [(11, 0, 0), (3, 0, 0)],
        "unreachable": [(3, 1, 0), (1, 3, 0)]}.get(kind, [kind] * 2)[v6]
    sender, receiver = ends(packet)
    body = packet[:quote or (1232 if v6 else 548)]
    if length:
        body = body.ljust(length, b"\0")
    word = mtu | (length // 8 << 24 | pointer if v6
                  else pointer << 24 | length // 4 << 16)
    return (link[6:12] + (mac(src_mac) if src_mac else link[:6]) + link[12:]
            + icmp(src or receiver, sender, type, code, word,
                   body + extension))


def extension(objects):
    """Returns an RFC 4884 extension structure."""
    data = b"\x20\0\0\0" + objects
    return put(data, 2, csum(data))


def hop_answer(probe, kind, hop):
    """Returns the error about a tenant's 'probe' from the underlay's 'hop'."""
    if (":" in hop) == (family(split(probe)[1]) == 6):
        return answer(probe, kind, src=hop)
    if ":" not in hop:
        return answer(probe, kind, src="::" + hop)

    # RFC 5837: class 2, with only the name of the incoming interface.
    size = (len(hop) + 4) // 4 * 4
    name = (bytes([size]) + hop.encode()).ljust(size, b"\0")
    return answer(probe, kind, src="192.0.0.8", quote=128, length=128,
                  extension=extension(struct.pack("!HBB", 4 + size, 2, 2)
                                      + name))


def tenant(size=100, v=4, vlans=(), dst=None, dst_mac=B_MAC, sport=1234,
           dport=5678, **options):
    """Returns a UDP packet from A to B whose IP length is 'size'."""
    payload = filler(size - (48 if v == 6 else 28))
    return eth(dst_mac, A_MAC, udp(A[v], dst or B[v], sport, dport, payload,
                                   **options), vlans)


def reply(size=100, v=4, **options):
    """Likewise from B to A."""
    payload = filler(size - (48 if v == 6 else 28))
    return eth(A_MAC, B_MAC, udp(B[v], A[v], 5678, 1234, payload, **options))


def vxlan(first=0x08, last=0, vni=100, protocol=0):
    return 4789, struct.pack("!BHBI", first, 0, protocol, vni << 8 | last)


def gpe(first=0x0c, last=0, vni=100, protocol=3):
    return 4790, vxlan(first, last, vni, protocol)[1]


def geneve(options=b"", oam=False, vni=100):
    return 6081, struct.pack("!BBHI", len(options) // 4, oam << 7, 0x6558,
                             vni << 8) + options


def gre(vni=100):
    return None, struct.pack("!HHI", 0x2000, 0x6558, vni)


OUR_OPTION = bytes.fromhex("ff0a0100")


def _outer(src, dst, header, payload, checksum=False, **options):
    port, data = header or vxlan()
    if not port:
        return ip(src, dst, GRE, data + payload, **options)
    return udp(src, dst, SPORT, port, data + payload, checksum or ":" in src,
               **options)


def sent(frame, u=4, header=None, peer=None, local=None, **options):
    """Returns 'frame' as the VTEP sends it on an IPv'u' underlay."""
    return eth(ROUTER_MAC, VTEP_MAC,
               _outer(local or VTEP[u], peer or PEER[u], header, frame,
                      **options))


def logged(probe, actual, u, **options):
    """Like sent(), with the outer IPv4 identification that sets a probe apart
    taken from 'actual'."""
    return sent(probe, u, id=int.from_bytes(actual[18:20], "big"), **options)


def numbered(frame, actual, **options):
    """Returns 'frame' as it is sent for routers to fragment: without DF, and
    with an identification, which is that of 'actual' unless that is 0."""
    return sent(frame, df=False, id=int.from_bytes(actual[18:20], "big") or 1,
                **options)


def received(frame, u=4, header=None, peer=None, **options):
    return eth(VTEP_MAC, ROUTER_MAC,
               _outer(peer or PEER[u], VTEP[u], header, frame, **options))


def bounced(frame, mtu, **options):
    """Returns the router's too-big error about the underlay 'frame'."""
    options.setdefault("src", ROUTER[family(frame[14:])])
    return answer(frame, "too_big", mtu, **options)


def fragments(frame, *sizes, id=None):
    """Cuts 'frame' into fragments with 'sizes' bytes of payload, and a last
    one with the rest."""
    link, packet = split(frame)
    src, dst = ends(packet)
    v6 = family(packet) == 6
    start = 40 if v6 else (packet[0] & 15) * 4
    payload = packet[start:]
    own_id, frag = (0, 0) if v6 else struct.unpack_from("!HH", packet, 4)
    id = own_id if id is None else id

    result, offset = [], 0
    for size in (*sizes, None):
        piece = payload[offset:offset + size] if size else payload[offset:]
        if v6:
            header = struct.pack("!BBHI", packet[6], 0, offset | bool(size),
                                 id)
            result.append(ip(src, dst, 44, header + piece, ttl=packet[7]))
        else:
            result.append(ip(src, dst, packet[9], piece, ttl=packet[8],
                             tos=packet[1], df=False, id=id,
                             frag=(frag & 0x3fff) + offset // 8
                             | bool(size) << 13))
        offset += len(piece)
    return [link + fragment for fragment in result]


ECHO_PORT = 3503
ECHO_IDS = bytes.fromhex("11223344 00000005 0102030405060708")


def tlv(type, value):
    padding = bytes(-len(value) % 4)
    return struct.pack("!HH", type, len(value)) + value + padding


def echo_request(egress, vni, macs=("",)):
    """Returns a message that asks about 'vni', or about 'macs' in it."""
    host = addr(egress)
    targets = tlv(1 if len(host) == 4 else 2, host + bytes([8 * len(host)]))
    for text in macs:
        targets += tlv(3, struct.pack("!I", vni) + mac(text))
    return (bytes.fromhex("0001 0004 0b 0c 00 00") + ECHO_IDS + bytes(8)
            + tlv(101, targets))


def echo_reply(code, subcode, actual):
    """The time received comes from the first of the 'actual' frames."""
    return (bytes.fromhex("0001 0004 0c 0c") + bytes([code, subcode])
            + ECHO_IDS + actual[0][-8:])


def plain_echo(message, u=4, back=False):
    """Returns 'message' on its way from the peer, or 'back' to it."""
    if back:
        return eth(ROUTER_MAC, VTEP_MAC, udp(VTEP[u], PEER[u], ECHO_PORT, 777,
                                             message, ttl=255))
    return eth(VTEP_MAC, ROUTER_MAC,
               udp(PEER[u], VTEP[u], 777, ECHO_PORT, message))


def trace_flag_answer(question, takes):
    """Returns the peer's answer to an IPv4 'question' about the trace flag."""
    message = (bytes.fromhex("0001 0004 0c 0c 00 00") + question[50:74]
               + tlv(64508, bytes([takes, 254, 0, 0])))
    port = int.from_bytes(question[34:36], "big")
    return eth(VTEP_MAC, ROUTER_MAC,
               udp(PEER[4], VTEP[4], ECHO_PORT, port, message))


def inband_echo(message, u=4, vni=100, back=False):
    header = vxlan(0x09, vni=vni)
    if back:
        inner = udp(VTEP[u], B[u], ECHO_PORT, 777, message, ttl=255, df=False)
        return sent(eth(B_MAC, A_MAC, inner), u, header, ttl=255)
    return received(eth(A_MAC, B_MAC,
                        udp(B[u], A[u], 777, ECHO_PORT, message)), u, header)
