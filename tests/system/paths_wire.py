"""Path-detection packets, written from the draft and docs/wire-formats.md.
Nothing here comes from the product."""

import hashlib
import hmac
import ipaddress
import struct

IN_INDEX, OUT_INDEX, TRANSACTION, IN_NAME, OUT_NAME, AUTH = range(1, 7)
TIME, REQUEST, REPORTER, DEVICE_NAME = range(0xff01, 0xff05)
PORT = 14789


def checksum(data):
    data += bytes(len(data) % 2)
    total = sum(struct.unpack(f"!{len(data) // 2}H", data))
    while total >> 16:
        total = (total & 0xffff) + (total >> 16)
    return ~total & 0xffff


def tlv(kind, value):
    padding = bytes(-len(value) % 4)
    return struct.pack("!HH", kind, len(value)) + value + padding


def request(port, address=None):
    return tlv(REQUEST, struct.pack("!H6x", port)
               + (ipaddress.ip_address(address).packed if address else b""))


def udp_offset(packet):
    return 20 if packet[0] >> 4 == 4 else 40


def sums(packet):
    """Returns the IPv4 header's checksum, or 0, and UDP's, over the packet as
    it is.  Both are 0 in a sound packet."""
    offset = udp_offset(packet)
    addresses = packet[12:20] if offset == 20 else packet[8:40]
    pseudo = addresses + struct.pack("!HH", 17, len(packet) - offset)
    return (checksum(packet[:20]) if offset == 20 else 0,
            checksum(pseudo + packet[offset:]))


def digest(packet, key):
    """'key' is (ID, algorithm, secret).  The digest ends the packet."""
    _, algorithm, secret = key
    data = bytearray(packet[:-16])
    if udp_offset(packet) == 20:
        data[1] = data[8] = data[10] = data[11] = 0
    else:
        data[0], data[1], data[7] = 0x60, data[1] & 0x0f, 0
    data[udp_offset(packet) + 6:udp_offset(packet) + 8] = bytes(2)

    secret = secret.encode()
    if algorithm == "md5":
        return hashlib.md5(data + secret.ljust(16, b"\0")).digest()
    return hmac.digest(secret, data + bytes(16), "sha256")[:16]


def probe(src, dst, tlvs, key=None, kind=1, sport=4000, pseudo=b"", ttl=64):
    """Returns an IP packet for VNI 100."""
    src, dst = map(ipaddress.ip_address, (src, dst))
    body = (bytes.fromhex("08000000 00006401") + pseudo.ljust(128, b"\0")
            + bytes([kind, 0, 0, 0]) + b"".join(tlvs)
            + (tlv(AUTH, bytes([key[0]]) + bytes(19)) if key else b""))
    udp = struct.pack("!4H", sport, 4789, 8 + len(body), 0) + body
    if src.version == 4:
        header = struct.pack("!BBHHHBBH", 0x45, 0, 20 + len(udp), 1, 0x4000,
                             ttl, 17, 0)
    else:
        header = struct.pack("!IHBB", 6 << 28, len(udp), 17, ttl)

    packet = bytearray(header + src.packed + dst.packed + udp)
    if key:
        packet[-16:] = digest(packet, key)
    ip_sum, udp_sum = sums(bytes(packet))
    struct.pack_into("!H", packet, udp_offset(packet) + 6, udp_sum or 0xffff)
    if src.version == 4:
        struct.pack_into("!H", packet, 10, ip_sum)
    return bytes(packet)


def parse(packet, key=None):
    """Checks the lengths, checksums and digest of a probe or report, and
    returns its TLVs in order, by type."""
    offset = udp_offset(packet)
    length, = struct.unpack_from("!H", packet, 2 if offset == 20 else 4)
    assert length == len(packet) - (0 if offset == 20 else 40)
    assert struct.unpack_from("!H", packet, offset + 4) == (
        len(packet) - offset,)
    assert sums(packet) == (0, 0)
    assert packet[offset + 15] == 1

    tlvs = {}
    offset += 8 + 8 + 128 + 4
    while offset < len(packet):
        kind, length = struct.unpack_from("!HH", packet, offset)
        tlvs[kind] = packet[offset + 4:offset + 4 + length]
        offset += 4 + length + -length % 4
    assert offset == len(packet)

    assert (AUTH in tlvs) == bool(key)
    if key:
        assert tlvs[AUTH] == bytes([key[0], 0, 0, 0]) + digest(packet, key)
    return tlvs
