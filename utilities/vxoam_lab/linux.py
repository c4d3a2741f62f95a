"""Nodes that are plain Linux: hosts, routers and VXLAN endpoints."""

from __future__ import annotations

import contextlib

from .node import Interface, Node, family_of
from .packet import VXLAN_PORT
from .process import Unavailable
from .workspace import Workspace

# Addresses, protocol and ports.  Policy 1 hashes the same fields, but prefers
# a hash that the packet brings along through a veth from its sender.
HASH_POLICY, HASH_FIELDS = 3, 0x37

# Linux announces its multicast groups at random times in the seconds after a
# link comes up.  Nothing in the lab listens, and a report could cross a tunnel
# that has only one end so far.
NO_MLD = """
    table ip6 no_mld {
        chain out {
            type filter hook output priority 0
            icmpv6 type mld2-listener-report drop
        }
    }"""


def _lift_icmp_limit(node: Node) -> None:
    node.sysctl("ipv4/icmp_ratemask", 0)
    node.sysctl("ipv6/icmp/ratemask", "\n")


class Host(Node):
    """A tenant, which sends nothing unprompted and answers every probe."""

    def __init__(self, lab: Workspace[Node], name: str) -> None:
        super().__init__(lab, name)
        self.nft(NO_MLD)
        _lift_icmp_limit(self)

    @property
    def eth0(self) -> Interface:
        return self.interfaces[0]


class Router(Node):
    """Forwards both families, spreads flows over equal-cost paths by their
    5-tuple, and sends errors from the address that a packet came in at."""

    forwards = True

    def __init__(self, lab: Workspace[Node], name: str,
                 icmp_limit: bool | None = None) -> None:
        """'icmp_limit' says whether to keep Linux's rate limit on ICMP
        errors.  By default the lab does."""
        super().__init__(lab, name)
        self.sysctl("ipv4/ip_forward", 1)
        self.sysctl("ipv6/conf/all/forwarding", 1)
        self.sysctl("ipv4/icmp_errors_use_inbound_ifaddr", 1)
        for family in "ipv4", "ipv6":
            self.sysctl(f"{family}/fib_multipath_hash_fields", HASH_FIELDS)
            self.sysctl(f"{family}/fib_multipath_hash_policy", HASH_POLICY)

        # Routers in series that share a seed all make the same choice.
        self.seeded = False
        with contextlib.suppress(Unavailable):
            self.sysctl("ipv4/fib_multipath_hash_seed",
                        len(lab.nodes) * 0x9e3779b1 % 2**31)
            self.seeded = True

        if not (lab.icmp_limit if icmp_limit is None else icmp_limit):
            _lift_icmp_limit(self)

    def prepare(self, interface: Interface) -> None:
        super().prepare(interface)
        # Linux checks on a neighbor at random times.  Behind a link that drops
        # everything it would find none, and start to send "host unreachable".
        for family in "ipv4", "ipv6":
            self.sysctl(f"{family}/neigh/{interface.name}/"
                        "delay_first_probe_time", 86400)


class LinuxVtep(Node):
    """The kernel's VXLAN device in a Linux bridge.  The first link is the
    uplink, and the others are access ports."""

    def __init__(self, lab: Workspace[Node], name: str) -> None:
        super().__init__(lab, name)
        self.nft(NO_MLD)
        self.ip("link add br-int up type bridge mcast_snooping 0")
        self._vnis: set[int] = set()

    @property
    def uplink(self) -> Interface:
        return self.interfaces[0]

    def attach(self, interface: Interface) -> None:
        super().attach(interface)
        if interface is not self.uplink:
            self.ip(f"link set {interface.name} master br-int")

    def add_tunnel(self, remote: str, vni: int,
                   local: str | None = None, device: str = "") -> None:
        """Floods 'vni' to 'remote', besides any earlier remotes."""
        device = device or f"vxlan{vni}"
        if vni not in self._vnis:
            self._vnis.add(vni)
            local = local or self.addr[family_of(remote)]
            # Open vSwitch leaves the checksum out over IPv6 unless told.
            self.ip(f"link add {device} mtu 1500 up master br-int type vxlan "
                    f"id {vni} dstport {VXLAN_PORT} ttl 64 "
                    + (f"local {local} udp6zerocsumrx" if ":" in remote
                       else f"local {local} df set"))
        self.run(f"bridge fdb append 00:00:00:00:00:00 dev {device} "
                 f"dst {remote}")
