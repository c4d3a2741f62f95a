"""What real fabrics have and a tidy one lacks, for Overlay's 'shapes'.

VTEPs are given by their number, from 1.
"""

from __future__ import annotations

from .node import Interface, Node
from .ovs import Vtep
from .process import wait_for
from .topology import Overlay, Shape

TUNNEL_PORTS = "{ 4789, 4790, 6081 }"


def _host_prefix(net: Overlay, block: int, number: int) -> str:
    return (f"198.19.{block}.{number}/32" if net.family == 4
            else f"2001:db8:ff{block:x}::{number}/128")


def _ip(net: Overlay) -> str:
    """Returns nftables' name for the underlay's protocol."""
    return "ip" if net.family == 4 else "ip6"


def _chain(node: Node, table: str, hook: str, rules: str,
           kind: str = "filter") -> None:
    node.nft(f"table inet {table} {{ chain {hook} {{\n"
             f"type {kind} hook {hook} priority -100\n{rules}\n}}; }}")


class _AtVteps(Shape):
    def __init__(self, *numbers: int) -> None:
        """With no numbers, the shape applies to every VTEP."""
        self.numbers = numbers

    def uplinks(self, net: Overlay) -> dict[int, Interface]:
        return {n: vtep.uplink for n, vtep in enumerate(net.vteps, 1)
                if n in self.numbers or not self.numbers}


class TunnelOnly(_AtVteps):
    """A stateful filter before a VTEP admits only the tunnel's port."""

    def finish(self, net: Overlay) -> None:
        for uplink in self.uplinks(net).values():
            port = f'oifname "{uplink.peer.name}"'
            _chain(uplink.peer.node, "tunnel_only", "forward", f"""
                {port} ct state established,related accept
                {port} udp dport {TUNNEL_PORTS} accept
                {port} drop""")


class HostAddress(_AtVteps):
    """A VTEP's tunnels use a /32 or /128.  Its address on the link is not
    routed."""

    def prefix(self, net: Overlay, number: int) -> str:
        return _host_prefix(net, 255, number)

    def plan(self, net: Overlay) -> None:
        for number, uplink in self.uplinks(net).items():
            prefix, vtep = self.prefix(net, number), uplink.node
            net.local_ip[vtep] = net.remote_ip[vtep] = prefix.split("/")[0]
            net.owners.setdefault(prefix, []).append(vtep)

    def finish(self, net: Overlay) -> None:
        for number, uplink in self.uplinks(net).items():
            vtep, link_address = uplink.node, uplink.addr[net.family]
            vtep.ip(f"address add {self.prefix(net, number)} "
                    f"dev {uplink.device} preferred_lft 0")
            _chain(uplink.peer.node, "unrouted", "forward", f"""
                {_ip(net)} saddr {link_address} drop
                {_ip(net)} daddr {link_address} drop""")
            if isinstance(vtep, Vtep):
                wait_for(lambda: f"SRC {net.local_ip[vtep]}" in vtep.appctl(
                    "ovs/route/show"), f"{vtep} to learn its address")


class Anycast(HostAddress):
    """Some VTEPs share one address.  Others have one tunnel to them all."""

    def prefix(self, net: Overlay, number: int) -> str:
        return _host_prefix(net, 253, 1)


class Nat(_AtVteps):
    """The router before a VTEP translates its address, one to one."""

    def plan(self, net: Overlay) -> None:
        for number, uplink in self.uplinks(net).items():
            prefix = _host_prefix(net, 254, number)
            net.remote_ip[uplink.node] = prefix.split("/")[0]
            net.owners[prefix] = [uplink.peer.node]

    def finish(self, net: Overlay) -> None:
        for uplink in self.uplinks(net).values():
            ip, router = _ip(net), uplink.peer.node
            inside = net.local_ip.get(uplink.node, uplink.addr[net.family])
            outside = net.remote_ip[uplink.node]
            _chain(router, "one_to_one", "prerouting",
                   f"{ip} daddr {outside} dnat {ip} to {inside}", "nat")
            _chain(router, "one_to_one", "postrouting",
                   f"{ip} saddr {inside} snat {ip} to {outside}", "nat")


class PerPacket(Shape):
    """The first router picks one of its next hops for each packet."""

    def finish(self, net: Overlay) -> None:
        router = net.vteps[0].uplink.peer.node
        remote = net.remote_ip[net.vteps[1]]
        ends = [end for end in router.interfaces if end.peer.node.forwards]
        for mark, end in enumerate(ends, 100):
            router.ip(f"route add {remote} table {mark} "
                      + net.gateway(end, net.family))
            router.run(f"ip -{net.family} rule add fwmark {mark} table {mark}")
        _chain(router, "per_packet", "prerouting",
               f"meta mark set numgen random mod {len(ends)} offset 100")


class Unnumbered(Shape):
    """Routers name their neighbors as FRR does on links with no subnet.

    'style' is one of:
        stand-in     169.254.0.1, which no router has.  Only for IPv4.
        loopback     The neighbor's own loopback address.
        link-local   fe80::1 or fe80::2, the same on every link.
    """

    def __init__(self, style: str) -> None:
        self.style = style

    def plan(self, net: Overlay) -> None:
        loopbacks: dict[Node, str] = {}
        for number, router in enumerate(net.routers, 1):
            prefix = _host_prefix(net, 252, number)
            loopbacks[router] = prefix.split("/")[0]
            router.ip(f"address add {prefix} dev lo")

        def address(end: Interface) -> str:
            return {"stand-in": "169.254.0.1",
                    "loopback": loopbacks[end.node],
                    "link-local": f"fe80::{end.link.ends.index(end) + 1}",
                    }[self.style]

        for link in net.links:
            if all(end.node.forwards for end in link.ends):
                for end in link.ends:
                    end.node.ip(f"neighbor add {address(end.peer)} "
                                f"lladdr {end.peer.mac} dev {end.name}")
                    if self.style == "link-local":
                        end.node.ip(f"address add {address(end)}/64 "
                                    f"dev {end.name}")

        net.gateway = lambda end, family: (
            f"via {'inet6 ' * (':' in address(end.peer))}{address(end.peer)} "
            f"dev {end.name}" + " onlink" * (self.style != "link-local"))


class Silent(Shape):
    """Some routers, given by name, send no ICMP errors."""

    def __init__(self, *names: str) -> None:
        self.names = names

    def finish(self, net: Overlay) -> None:
        for name in self.names:
            _chain(net.lab.nodes[name], "silent", "output", """
                icmp type time-exceeded drop
                icmpv6 type time-exceeded drop""")
