"""An overlay ping client written from the drafts alone.

It shares no code with the switch or the lab, and sends through an ordinary UDP
socket, so that the kernel writes and checks the outer headers.
"""

import ipaddress
import select
import socket
import struct
import time

PORT = 3503
REQUEST, REPLY = 11, 12
NO_REPLY, REPLY_BY_UDP = 11, 12
FLAG_T, FLAG_N = 2, 4
PAD, ERRORED, REPLY_TOS, DDMAP, TARGET = 3, 9, 10, 20, 101
PORT_MASK, LABEL_MASK = 11, 12
HEADER = struct.Struct("!HHBBBBIIQQ")
NTP_EPOCH = 2208988800


def tlv(kind, value):
    padding = bytes(-len(value) % 4)
    return struct.pack("!HH", kind, len(value)) + value + padding


def split_tlvs(data):
    found = []
    while data:
        kind, length = struct.unpack_from("!HH", data)
        assert 4 + length <= len(data)
        found.append((kind, data[4:4 + length]))
        data = data[4 + length + -length % 4:]
    return found


def prefix_bytes(text):
    net = ipaddress.ip_network(text)
    return net.network_address.packed + bytes([net.prefixlen])


def prefix(text):
    return tlv(2 if ":" in text else 1, prefix_bytes(text))


def l2_vn(vni, mac=""):
    return tlv(3, struct.pack("!I", vni) + bytes.fromhex(mac.replace(":", "")))


def l3_vn(vni, text=None):
    return tlv(4, struct.pack("!I", vni)
               + (prefix_bytes(text) if text else b""))


def target(*subs):
    return tlv(TARGET, b"".join(subs))


def mask(kind, base, bits):
    """The multipath sub-TLV.  Kind 0 has no information."""
    info = struct.pack("!I", base) + bits if kind else b""
    return tlv(1, struct.pack("!BHx", kind, len(info)) + info)


def ddmap(address, interface=None, subs=b"", flags=4):
    """With no 'interface' address, the unnumbered form."""
    packed = ipaddress.ip_address(address).packed
    kind = (1 if len(packed) == 4 else 3) + (interface is None)
    where = ipaddress.ip_address(interface).packed if interface else bytes(4)
    return tlv(DDMAP, struct.pack("!HBB", 0, kind, flags) + packed + where
               + struct.pack("!xxH", len(subs)) + subs)


def any_router(family, subs=b""):
    return ddmap("ff02::2" if family == 6 else "224.0.0.2", subs=subs)


class NextHop:
    """A mapping from a reply."""

    def __init__(self, value):
        self.mtu, self.kind, self.flags = struct.unpack_from("!HBB", value)
        size = 4 if self.kind <= 2 else 16
        end = 4 + size + (size if self.kind % 2 else 4)
        self.address = str(ipaddress.ip_address(value[4:4 + size]))
        self.interface = value[4 + size:end]
        assert value[end:end + 4] == struct.pack("!xxH", len(value) - end - 4)

        self.mask_type, self.values = None, set()
        for kind, sub in split_tlvs(value[end + 4:]):
            assert kind == 1
            self.mask_type, length = struct.unpack_from("!BHx", sub)
            assert length == len(sub) - 4
            base = int.from_bytes(sub[4:8], "big")
            bits = "".join(f"{byte:08b}" for byte in sub[8:])
            self.values = {base + i for i, b in enumerate(bits) if b == "1"}


class Reply:
    def __init__(self, data, source, ttl, tos):
        (self.version, self.flags, self.type, self.mode, self.code,
         self.subcode, self.handle, self.seq, self.sent,
         self.received) = HEADER.unpack_from(data)
        self.tlvs = split_tlvs(data[HEADER.size:])
        self.size = len(data)
        self.source, self.ttl, self.tos = source, ttl, tos
        self.verdict = (self.code, self.subcode)
        self.next_hops = [NextHop(v) for k, v in self.tlvs if k == DDMAP]


def internet_checksum(data):
    total = sum(struct.unpack(f"!{len(data) // 2}H", data))
    return 0xffff - (total % 0xffff or 0xffff)


def in_vxlan(vni, message, sport):
    """Wraps 'message' in IPv4, Ethernet and VXLAN with Router Alert."""
    udp = struct.pack("!HHHH", sport, PORT, 8 + len(message), 0) + message
    head = struct.pack("!BxHxxxxBB", 0x45, 20 + len(udp), 255, 17)
    addresses = bytes([192, 0, 2, 1, 127, 0, 0, 9])
    check = struct.pack("!H", internet_checksum(head + addresses))
    return (struct.pack("!B3xI", 0x09, vni << 8)
            + bytes.fromhex("0200000000aa 0200000000bb 0800")
            + head + check + addresses + udp)


def out_of_vxlan(vni, data, sport):
    assert data[:8] == struct.pack("!B3xI", 0x09, vni << 8)
    assert data[8:22] == bytes.fromhex("0200000000bb 0200000000aa 0800")
    assert internet_checksum(data[22:42]) == 0
    assert struct.unpack_from("!HHH", data, 42) == (PORT, sport,
                                                    len(data) - 42)
    return data[50:]


class Client:
    """Asks 'remote', with sockets from open_socket(family, type).

    With 'vni', requests go in band, and the client takes port 4789 for the
    replies that come back that way.
    """

    HANDLE = 0x0badcafe

    def __init__(self, open_socket, remote, vni=None):
        self.remote, self.vni, self.seq = remote, vni, 0
        self.ipv6 = ":" in remote
        self.sockets = [self._open(open_socket, port)
                        for port in ([0] if vni is None else [0, 4789])]
        self.port = self.sockets[0].getsockname()[1]

    def _open(self, open_socket, port):
        if self.ipv6:
            sock = open_socket(socket.AF_INET6, socket.SOCK_DGRAM)
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVHOPLIMIT, 1)
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVTCLASS, 1)
            sock.setsockopt(socket.IPPROTO_IPV6, 70, 0)     # AUTOFLOWLABEL.
        else:
            sock = open_socket(socket.AF_INET, socket.SOCK_DGRAM)
            sock.setsockopt(socket.IPPROTO_IP, 12, 1)       # IP_RECVTTL.
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_RECVTOS, 1)
        sock.bind(("", port))
        return sock

    def message(self, tlvs, version=1, flags=FLAG_N, kind=REQUEST,
                mode=REPLY_BY_UDP):
        self.seq += 1
        self.sent = int((time.time() + NTP_EPOCH) * 2**32)
        return HEADER.pack(version, flags, kind, mode, 0, 0, self.HANDLE,
                           self.seq, self.sent, 0) + tlvs

    def send(self, message, ttl=255):
        sock = self.sockets[0]
        if self.ipv6:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS, ttl)
        else:
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, ttl)
        if self.vni is None:
            sock.sendto(message, (self.remote, PORT))
        else:
            sock.sendto(in_vxlan(self.vni, message, self.port),
                        (self.remote, 4789))

    def receive(self, timeout=30):
        """Returns the next reply, or None."""
        ready, _, _ = select.select(self.sockets, [], [], timeout)
        if not ready:
            return None
        data, control, _, source = ready[0].recvmsg(65535, 256)
        if ready[0] is self.sockets[0]:
            assert source[1] == PORT
        elif data[0] == 0x08:
            return self.receive(timeout)        # A tenant's frame.
        else:
            data = out_of_vxlan(self.vni, data, self.port)
        fields = {kind: int.from_bytes(value, "little")
                  for _, kind, value in control}
        ttl, tos = ((socket.IPV6_HOPLIMIT, socket.IPV6_TCLASS) if self.ipv6
                    else (socket.IP_TTL, socket.IP_TOS))
        reply = Reply(data, source[0], fields[ttl], fields[tos])
        reply.in_band = ready[0] is not self.sockets[0]
        return reply

    def ask(self, tlvs, ttl=255, **header):
        """Sends a request, and returns the next reply, which must be to it."""
        self.send(self.message(tlvs, **header), ttl)
        reply = self.receive()
        assert reply, "no reply"
        assert (reply.version, reply.flags, reply.type) == (1, FLAG_N, REPLY)
        assert (reply.handle, reply.seq, reply.sent) == (self.HANDLE, self.seq,
                                                         self.sent)
        return reply
