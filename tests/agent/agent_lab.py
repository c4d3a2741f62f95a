"""What the tests of the agent share."""

import ctypes
import importlib
import json
import os
import socket

from vxoam_lab import Fabric, Line, Node
from vxoam_lab.agent import AgentVtep
from vxoam_lab.topology import Shape

TCX_INGRESS, TCX_EGRESS = 46, 47


def use_agents(lab):
    """Has agents on Linux's VXLAN stand in for patched switches, unless the
    lab has chosen Open vSwitch's kernel datapath."""
    lab.agents = lab.agents or "agent"


def run_shared(lab, kind, test):
    """Runs 'test', which is MODULE.NAME, with VTEPs of that 'kind'.  It gets
    the arguments of its first case, but for any in ":KEY=VALUE,..."."""
    name, _, changes = test.partition(":")
    module, name = name.split(".")
    module = importlib.import_module(f"test_{module}")
    function = getattr(module, f"test_{name}")

    arguments = dict(getattr(function, "cases", [{}])[0])
    for key, value in (c.split("=") for c in changes.split(",") if c):
        arguments[key] = (int(value) if value.isdigit()
                          else {"True": True}.get(value, value))
    lab.agents = kind
    lab.icmp_limit = getattr(module, "ICMP_LIMIT", True)
    function(lab, **arguments)


def tcx_programs(vtep, device):
    """Returns the name of each tcx program by its ID.  Debian 12's tools do
    not know of those."""
    libbpf = ctypes.CDLL("libbpf.so.1")
    names = {}
    with vtep.netns.entered():
        index = socket.if_nametoindex(device)
        for attach_type in TCX_INGRESS, TCX_EGRESS:
            ids, count = (ctypes.c_uint32 * 64)(), ctypes.c_uint32(64)
            if not libbpf.bpf_prog_query(index, attach_type, 0, None, ids,
                                         ctypes.byref(count)):
                names |= dict.fromkeys(ids[:count.value])
    for number in names:
        info, size = ctypes.create_string_buffer(80), ctypes.c_uint32(80)
        fd = libbpf.bpf_prog_get_fd_by_id(number)
        assert not libbpf.bpf_obj_get_info_by_fd(fd, info, ctypes.byref(size))
        os.close(fd)
        names[number] = info.raw[64:].rstrip(b"\0").decode()
    return names


def tc_filters(vtep, device):
    """An "ingress" qdisc lists its filters for either direction."""
    found = [each for way in ("ingress", "egress") for each in json.loads(
        vtep.output(f"tc -j filter show dev {device} {way}") or "[]")
        if each.get("options", {}).keys() & {"prog", "match"}]
    return [each for i, each in enumerate(found) if each not in found[:i]]


def programs(vtep, device):
    """Returns the name of each eBPF program on 'device' by its ID."""
    return tcx_programs(vtep, device) | {
        each["options"]["prog"]["id"]: each["options"]["prog"]["name"]
        for each in tc_filters(vtep, device) if each["kind"] == "bpf"}


def filters(vtep, device="eth0"):
    """Returns the names of the eBPF programs, and the kinds of any other
    filters."""
    return sorted([*programs(vtep, device).values(), *(
        each["kind"] for each in tc_filters(vtep, device)
        if each["kind"] != "bpf")])


def all_filters(vtep):
    return sorted(name for link in json.loads(vtep.output("ip -j link"))
                  for name in filters(vtep, link["ifname"]))


def plain_link(lab, vtep, router, mtu, families=()):
    """Joins 'vtep' to 'router' by an interface that is in no bridge."""
    vtep.attach = lambda interface: Node.attach(vtep, interface)
    try:
        return lab.link(vtep, router, mtu, families)
    finally:
        del vtep.attach


class Stacked(Fabric):
    """V1's address is on a device above its link to L1.  'stack' is "plain",
    "bridge", "vlan", "bond" or "vlan-on-bond".  A bond has two links, and
    spreads packets by their ports."""

    def __init__(self, lab, stack, **options):
        self.stack = stack
        super().__init__(lab, **options)

    def _join(self, a, b):
        if a is not self.vteps[0]:
            return super()._join(a, b)

        self.members = [plain_link(self.lab, a, b, self._mtu)
                        for _ in range(1 + ("bond" in self.stack))]
        self.links.append(self.members[0])
        for host, end in enumerate(self.members[0].ends, 1):
            self._build(end)
            end.add_address(f"198.19.9.{host}/24" if self.family == 4
                            else f"2001:db8:19:9::{host}/64")

    def _build(self, end):
        node, mtu = end.node, f"mtu {self._mtu}"
        if "bond" in self.stack:
            end.device = "bond0"
            node.ip(f"link add bond0 {mtu} up type bond mode balance-xor "
                    "xmit_hash_policy layer3+4")
            for name in (link[node].name for link in self.members):
                node.ip(f"link set {name} down",
                        f"link set {name} master bond0")
        elif self.stack == "bridge":
            end.device = "br-up"
            node.ip(f"link add br-up {mtu} up type bridge mcast_snooping 0",
                    f"link set {end.name} master br-up")
        if "vlan" in self.stack:
            node.ip(f"link add link {end.device} name vlan30 up "
                    "type vlan id 30")
            end.device = "vlan30"


class OnLoopback(Shape):
    """V1's tunnels have an address on "lo", which both its routers reach."""

    def plan(self, net):
        v1 = net.vteps[0]
        prefix = "198.19.8.1/32" if net.family == 4 else "2001:db8:18::1/128"
        net.local_ip[v1] = net.remote_ip[v1] = prefix.split("/")[0]
        net.owners[prefix] = [v1]
        v1.ip(f"address add {prefix} dev lo")

    def finish(self, net):
        net.v1.ip("route replace default " + " ".join(
            f"nexthop via {link.ends[1].addr[net.family]}"
            for link in net.links[:2]))


class DualHomed(Line):
    """A -- V1 == R1 or R2 == R3 == V2 -- B.  links[0] and [1] are V1's."""

    def __init__(self, lab, **options):
        super().__init__(lab, shapes=[OnLoopback()], **options)

    def _lay_underlay(self):
        *first, last = [self._router(f"r{n}") for n in (1, 2, 3)]
        for router in first:
            self.links.append(plain_link(self.lab, self.vteps[0], router,
                                         self._mtu, self.families))
        for router in first:
            self._join(router, last)
        self._join(last, self.vteps[1])


def tunnel_device(vtep, name):
    """Returns the Linux device of the VXLAN tunnel 'name'."""
    return name if isinstance(vtep, AgentVtep) else "vxlan_sys_4789"
