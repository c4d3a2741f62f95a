"""Ready-made networks."""

from __future__ import annotations

import itertools
from typing import Any, Sequence, cast

from .agent import AgentVtep, KernelVtep
from .lab import Lab
from .linux import Host, LinuxVtep, Router
from .node import Link, Node
from .ovs import Vtep
from .process import LabError, Unavailable
from .routing import Gateway, add_route, add_routes, by_address

VNI = 100


class Shape:
    """One way in which a real fabric differs from a tidy one.  shapes.py has
    some, and an Overlay takes any number."""

    def plan(self, net: Overlay) -> None:
        """Comes when the underlay has its links, but no routes."""

    def finish(self, net: Overlay) -> None:
        """Comes when the network is running."""


class Overlay:
    """VTEPs V1, V2, ... with a tenant A, B, ... behind each, and a full mesh
    of tunnels.  A subclass lays the underlay between them.

    Tenant N has 10.0.0.N/24 and fd00::N/64.  The tunnel port to V2 is named
    "to-v2", the uplink "eth0", and the access port "eth1".
    """

    def __init__(self, lab: Lab, *, underlay: int | Sequence[int] = 4,
                 vteps: Sequence[str] = ("vxoam", "vxoam"),
                 encap: str | None = "vxlan",
                 tunnel_options: dict[str, object] | None = None,
                 vxoam: dict[str, object] | None = None,
                 mtu: int = 1500, tenant_mtu: int = 1500,
                 icmp_limit: bool | None = None, tso: bool = False,
                 afxdp: bool = False, shapes: Sequence[Shape] = ()) -> None:
        """Builds and starts the network.

        underlay:  4, 6 or both; the tunnels use the first.
        vteps:     For each VTEP "vxoam", "stock" or "linux", or with the agent
                   "agent" for Linux's VXLAN or "kernel" for Open vSwitch.
        encap:     "vxlan", "gpe", "geneve", "gre", or None for no tunnels.
        vxoam:     Keys for each patched VTEP, as for Switch.vxoam().
        mtu:       Of the underlay's links.
        icmp_limit: As for Router.
        """
        self.lab = lab
        self.families = ((underlay,) if isinstance(underlay, int)
                         else tuple(underlay))
        self.family = self.families[0]
        self.routers: list[Router] = []
        self.links: list[Link] = []
        self._mtu = mtu
        self._icmp_limit = icmp_limit

        self.vteps: list[Vtep | LinuxVtep] = []
        for n, kind in enumerate(vteps, 1):
            if kind == "vxoam" and lab.agents:
                kind = lab.agents
            if kind in ("agent", "kernel"):
                if afxdp or encap in ("gpe", "gre") or kind == "agent" and (
                        encap != "vxlan" or tunnel_options):
                    raise Unavailable("the agent does not serve such tunnels")
                agent: AgentVtep | KernelVtep = (
                    AgentVtep(lab, f"v{n}", tso) if kind == "agent"
                    else KernelVtep(lab, f"v{n}", tso))
                agent.vxoam(None, **vxoam or {})
                self.vteps.append(agent)
                continue
            if kind == "linux":
                self.vteps.append(LinuxVtep(lab, f"v{n}"))
                continue
            vtep = Vtep(lab, f"v{n}", {"vxoam": False, "stock": True}[kind],
                        tso, afxdp)
            if vxoam and kind == "vxoam":
                vtep.vxoam(None, **vxoam)
            self.vteps.append(vtep)

        self._lay_underlay()

        # For shapes to change: the address at which others reach each VTEP,
        # its "local_ip" if any, and the nodes that other prefixes lead to.
        self.remote_ip: dict[Node, str] = {
            vtep: vtep.addr[self.family] for vtep in self.vteps}
        self.local_ip: dict[Node, str] = {}
        self.owners: dict[str, list[Node]] = {}
        self.gateway: Gateway = by_address
        for shape in shapes:
            shape.plan(self)
        add_routes(self.links, self.gateway)
        for prefix, owners in self.owners.items():
            add_route(self.links, owners, prefix, self.gateway)

        self.hosts = [self.add_host(chr(ord("a") + i), vtep, i + 1, tenant_mtu)
                      for i, vtep in enumerate(self.vteps)]

        # Of the VTEPs that share an address, the first gives its name.
        named = {self.remote_ip[vtep]: vtep for vtep in reversed(self.vteps)}
        tunnels = [(near, far, self.remote_ip[far]) for near, far
                   in itertools.permutations(self.vteps if encap else [], 2)
                   if far is named[self.remote_ip[far]]
                   and self.remote_ip[far] != self.remote_ip[near]]
        for near, far, remote in tunnels:
            options: dict[str, Any] = {
                "key": VNI, "encap": encap,
                "local_ip": self.local_ip.get(near), **(tunnel_options or {})}
            if isinstance(near, Vtep):
                near.add_tunnel(f"to-{far}", remote, **options)
        lab.start()
        for near, far, remote in tunnels:
            if isinstance(near, LinuxVtep):
                named_device = (isinstance(near, AgentVtep)
                                and len(self.vteps) == 2)
                near.add_tunnel(remote, VNI, self.local_ip.get(near),
                                f"to-{far}" if named_device else "")
        for shape in shapes:
            shape.finish(self)
        for each in self.vteps:
            if isinstance(each, (AgentVtep, KernelVtep)):
                each.start_agent()

    def _lay_underlay(self) -> None:
        raise NotImplementedError

    def _router(self, name: str) -> Router:
        self.routers.append(Router(self.lab, name, self._icmp_limit))
        return self.routers[-1]

    def _join(self, a: Node, b: Node) -> None:
        self.links.append(self.lab.link(a, b, self._mtu, self.families))

    def _switch(self, index: int) -> Vtep:
        vtep = self.vteps[index]
        if isinstance(vtep, AgentVtep):
            return cast(Vtep, vtep)     # It takes the same keys and commands.
        if not isinstance(vtep, Vtep):
            raise LabError(f"{vtep} does not run Open vSwitch")
        return vtep

    @property
    def v1(self) -> Vtep:
        return self._switch(0)

    @property
    def v2(self) -> Vtep:
        return self._switch(1)

    @property
    def v3(self) -> Vtep:
        return self._switch(2)

    @property
    def a(self) -> Host:
        return self.hosts[0]

    @property
    def b(self) -> Host:
        return self.hosts[1]

    @property
    def c(self) -> Host:
        return self.hosts[2]

    def add_host(self, name: str, vtep: Node, number: int,
                 mtu: int = 1500) -> Host:
        """Adds tenant 'number' behind 'vtep', as of the next Lab.start()."""
        host = Host(self.lab, name)
        self.lab.link(host, vtep, mtu)
        host.eth0.add_address(f"10.0.0.{number}/24")
        host.eth0.add_address(f"fd00::{number}/64")
        return host

    def warm_underlay(self) -> None:
        """Resolves the VTEPs' next hops.  Open vSwitch drops a tunnel packet
        whose next hop it does not know yet."""
        for near, far in itertools.combinations(self.vteps, 2):
            for family in self.families:
                near.reach(far.addr[family])

    def warm(self, *families: int) -> None:
        """Resolves every neighbor between A and the other tenants."""
        self.warm_underlay()
        for host in self.hosts[1:]:
            for family in families or (4, 6):
                self.a.reach(host.addr[family])


class Line(Overlay):
    """A -- V1 == R1 == ... == Rn == V2 -- B, with any other VTEPs on R1.

    links[0] is V1's uplink and links[n] is V2's.
    """

    def __init__(self, lab: Lab, routers: int = 1, **options: Any) -> None:
        self._length = routers
        super().__init__(lab, **options)

    def _lay_underlay(self) -> None:
        chain = [self._router(f"r{n + 1}") for n in range(self._length)]
        nodes: list[Node] = [self.vteps[0], *chain, self.vteps[1]]
        for a, b in itertools.pairwise(nodes):
            self._join(a, b)
        for vtep in self.vteps[2:]:
            self._join(chain[0], vtep)


class Fabric(Overlay):
    """Each VTEP under a leaf of its own, and every leaf joined to all spines.

        V1 == L1 == S1..Sn == L2 == V2              n paths
        V1 == L1 == S1..Sn == T1..Tn == L2 == V2    n * n paths, in two stages
    """

    def __init__(self, lab: Lab, spines: int = 4, stages: int = 1,
                 **options: Any) -> None:
        self._shape = (spines, stages)
        super().__init__(lab, **options)

    def _lay_underlay(self) -> None:
        width, depth = self._shape
        self.leaves = [self._router(f"l{n + 1}")
                       for n in range(len(self.vteps))]
        self.stages = [[self._router(f"{letter}{n + 1}") for n in range(width)]
                       for letter in "stu"[:depth]]
        self.spines = self.stages[0]
        if depth > 1 and not self.leaves[0].seeded:
            raise Unavailable("ECMP in several stages needs Linux 6.11")

        for vtep, leaf in zip(self.vteps, self.leaves):
            self._join(vtep, leaf)
        tiers = [self.leaves[:1], *self.stages, self.leaves[1:]]
        for near, far in itertools.pairwise(tiers):
            for a, b in itertools.product(near, far):
                self._join(a, b)
