"""A small decoder for captured packets, down through tunnels and quotes."""

from __future__ import annotations

import socket
import struct

ICMP, TCP, UDP, GRE, ICMPV6 = 1, 6, 17, 47, 58
VXLAN_PORT, GPE_PORT, GENEVE_PORT = 4789, 4790, 6081
ETH_IPV4, ETH_IPV6, ETH_BRIDGED = 0x0800, 0x86dd, 0x6558


def checksum(data: bytes) -> int:
    """Returns the Internet checksum, which is 0 over data with a good one."""
    data += b"\0" * (len(data) % 2)
    total: int = sum(struct.unpack(f"!{len(data) // 2}H", data))
    while total > 0xffff:
        total = (total & 0xffff) + (total >> 16)
    return total ^ 0xffff


def pack_address(address: str) -> bytes:
    return socket.inet_pton(
        socket.AF_INET6 if ":" in address else socket.AF_INET, address)


def pseudo_header(src: str, dst: str, proto: int, length: int) -> bytes:
    """Returns what an L4 checksum covers besides the L4 bytes."""
    if proto == ICMP:
        return b""
    return (pack_address(src) + pack_address(dst)
            + struct.pack("!HH", proto, length))


class Packet:
    """One frame.  The fields of a header that it lacks keep these values."""

    outgoing = False            # Sent, rather than received, where captured.
    eth_src = eth_dst = ""
    eth_type = 0
    vlans: tuple[int, ...] = ()

    family = 0                  # 4 or 6.
    ip = b""                    # From the IP header on.
    src = dst = ""
    length = 0                  # Of the IP packet, as its header claims.
    proto = ttl = tos = flow_label = 0
    df = fragment = False
    offset = 0                  # Of a fragment, in bytes.

    l4 = payload = b""          # With and without the L4 header.
    sport = dport = tcp_flags = 0
    icmp_type = icmp_code = -1
    mtu: int | None = None      # In a too-big error.
    quote: Packet | None = None  # In any ICMP error.

    tunnel_header = b""         # VXLAN, Geneve with its options, or GRE.
    vni: int | None = None
    inner: Packet | None = None

    def __init__(self, data: bytes, eth_type: int = ETH_BRIDGED) -> None:
        """Decodes an Ethernet frame, or else a packet of 'eth_type'."""
        self.data = data
        try:
            self.eth_type = eth_type
            if eth_type == ETH_BRIDGED:
                data = self._ethernet(data)
            if self.eth_type == ETH_IPV4:
                self._ipv4(data)
            elif self.eth_type == ETH_IPV6:
                self._ipv6(data)
            if self.family and not self.offset:
                self._transport()
        except (struct.error, IndexError):
            pass                # Truncated, as quotes are.

    def __repr__(self) -> str:
        text = (f"{self.src} > {self.dst} proto {self.proto} "
                f"length {self.length}" if self.family
                else f"type {self.eth_type:#06x}")
        if self.icmp_type >= 0:
            text += f" icmp {self.icmp_type}/{self.icmp_code} mtu {self.mtu}"
        return f"<{text}{f' {self.inner}' if self.inner else ''}>"

    def checksums_ok(self) -> bool:
        """Checks the IPv4 header and the TCP, UDP or ICMP checksum."""
        if self.family == 4 and checksum(self.ip[:(self.ip[0] & 15) * 4]):
            return False
        if (self.fragment or self.proto not in (ICMP, TCP, UDP, ICMPV6)
                or (self.proto == UDP and self.l4[6:8] == b"\0\0")):
            return True
        return not checksum(pseudo_header(self.src, self.dst, self.proto,
                                          len(self.l4)) + self.l4)

    def _ethernet(self, data: bytes) -> bytes:
        dst, src, self.eth_type = struct.unpack_from("!6s6sH", data)
        self.eth_dst, self.eth_src = dst.hex(":"), src.hex(":")
        data = data[14:]
        while self.eth_type in (0x8100, 0x88a8):
            tci, self.eth_type = struct.unpack_from("!HH", data)
            self.vlans += (tci & 0xfff,)
            data = data[4:]
        return data

    def _ipv4(self, data: bytes) -> None:
        (first, self.tos, self.length, _, frag, self.ttl, self.proto, _,
         src, dst) = struct.unpack_from("!BBHHHBBH4s4s", data)
        self.family = 4
        self.src, self.dst = socket.inet_ntoa(src), socket.inet_ntoa(dst)
        self.df = bool(frag & 0x4000)
        self.fragment = bool(frag & 0x3fff)
        self.offset = (frag & 0x1fff) * 8
        self.ip = data[:self.length]
        self.l4 = self.ip[(first & 15) * 4:]

    def _ipv6(self, data: bytes) -> None:
        first, length, self.proto, self.ttl, src, dst = struct.unpack_from(
            "!IHBB16s16s", data)
        self.family = 6
        self.src = socket.inet_ntop(socket.AF_INET6, src)
        self.dst = socket.inet_ntop(socket.AF_INET6, dst)
        self.tos, self.flow_label = first >> 20 & 0xff, first & 0xfffff
        self.length = 40 + length
        self.ip = data[:self.length]
        rest = self.ip[40:]
        while self.proto in (0, 43, 44, 60, 253, 254) and not self.offset:
            if self.proto == 44:
                self.fragment = True
                self.offset = struct.unpack_from("!H", rest, 2)[0] & ~7
            self.proto, rest = rest[0], rest[8 + rest[1] * 8:]
        self.l4 = rest

    def _transport(self) -> None:
        l4 = self.l4
        if self.proto in (TCP, UDP):
            self.sport, self.dport = struct.unpack_from("!HH", l4)
        if self.proto == TCP:
            self.tcp_flags = l4[13]
            self.payload = l4[(l4[12] >> 4) * 4:]
        elif self.proto == UDP:
            self.payload = l4[8:]
            self._udp_tunnel(self.payload)
        elif self.proto in (ICMP, ICMPV6):
            self._icmp()
        elif self.proto == GRE:
            flags, eth_type = struct.unpack_from("!HH", l4)
            if flags & 0x2000:
                self.vni, = struct.unpack_from("!I", l4,
                                               8 if flags & 0x8000 else 4)
            self._tunnel(l4, 4 + 4 * (flags & 0xb000).bit_count(), eth_type)

    def _icmp(self) -> None:
        self.icmp_type, self.icmp_code, _, word = struct.unpack_from(
            "!BBHI", self.l4)
        self.payload = self.l4[8:]
        if self.proto == ICMP and self.icmp_type in (3, 11, 12):
            self.quote = Packet(self.payload, ETH_IPV4)
            if (self.icmp_type, self.icmp_code) == (3, 4):
                self.mtu = word & 0xffff
        elif self.proto == ICMPV6 and self.icmp_type < 128:
            self.quote = Packet(self.payload, ETH_IPV6)
            if self.icmp_type == 2:
                self.mtu = word

    def _udp_tunnel(self, data: bytes) -> None:
        if self.dport not in (VXLAN_PORT, GPE_PORT, GENEVE_PORT):
            return
        first, _, protocol, word = struct.unpack_from("!BBHI", data)
        self.vni = word >> 8
        if self.dport == GENEVE_PORT:
            self._tunnel(data, 8 + (first & 0x3f) * 4, protocol)
        elif first & 0x04:      # VXLAN-GPE names the next protocol.
            types = {1: ETH_IPV4, 2: ETH_IPV6, 3: ETH_BRIDGED}
            self._tunnel(data, 8, types.get(protocol & 0xff, 0))
        else:
            self._tunnel(data, 8, ETH_BRIDGED)

    def _tunnel(self, data: bytes, size: int, eth_type: int) -> None:
        self.tunnel_header = data[:size]
        self.inner = Packet(data[size:], eth_type)
