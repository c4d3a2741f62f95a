"""Builds packets that no host would send, byte by byte from the RFCs."""

import struct

from vxoam_lab.packet import (ETH_IPV4, ETH_IPV6, ICMP, ICMPV6, UDP, checksum,
                              pack_address, pseudo_header)

BROADCAST = "ff:ff:ff:ff:ff:ff"


def patch(data, offset, replacement):
    return data[:offset] + replacement + data[offset + len(replacement):]


def with_checksum(data, offset, pseudo=b""):
    data = patch(data, offset, b"\0\0")
    return patch(data, offset, struct.pack("!H", checksum(pseudo + data)))


def ethernet(src, dst, packet, vlans=()):
    tags = b"".join(struct.pack("!HH", 0x8100, vlan) for vlan in vlans)
    eth_type = ETH_IPV4 if packet[0] >> 4 == 4 else ETH_IPV6
    return (bytes.fromhex((dst + src).replace(":", "")) + tags
            + struct.pack("!H", eth_type) + packet)


def ip(src, dst, proto, payload, df=True):
    addresses = pack_address(src) + pack_address(dst)
    if ":" in src:
        return (struct.pack("!IHBB", 6 << 28, len(payload), proto, 64)
                + addresses + payload)
    header = struct.pack("!BBHHHBBH", 0x45, 0, 20 + len(payload), 1,
                         0x4000 * df, 64, proto, 0)
    return with_checksum(header + addresses, 10) + payload


def udp(src, dst, size, df=True, dport=9):
    """Returns a datagram whose IP length is 'size'."""
    length = size - (40 if ":" in src else 20)
    segment = struct.pack("!HHHH", 40000, dport, length, 0).ljust(length, b"u")
    pseudo = pseudo_header(src, dst, UDP, length)
    return ip(src, dst, UDP, with_checksum(segment, 6, pseudo), df)


def icmp(src, dst, kind, code, word, body):
    proto = ICMPV6 if ":" in src else ICMP
    message = struct.pack("!BBHI", kind, code, 0, word) + body
    pseudo = pseudo_header(src, dst, proto, len(message))
    return ip(src, dst, proto, with_checksum(message, 2, pseudo))


def too_big(src, dst, mtu, quote, rfc4884_words=0):
    if ":" in src:
        return icmp(src, dst, 2, 0, mtu, quote)
    return icmp(src, dst, 3, 4, rfc4884_words << 16 | mtu, quote)


def rfc4884_extension(payload):
    """Returns an extension structure with one private-use object."""
    item = struct.pack("!HBB", 4 + len(payload), 250, 1) + payload
    return with_checksum(b"\x20\0\0\0" + item, 2)
