"""Ways to attach a VTEP to the underlay other than by one untagged port.

    A -- V1 == SW == R1 ====== R2 == SW == V2 -- B

SW is one Open vSwitch with no vxoam keys.  It has a VLAN for each VTEP, tagged
towards the VTEP and untagged towards the router.
"""

from vxoam_lab import Line, Link, Switch, Vtep, wait_for

FIRST_VLAN = 30

# Only with LACP does the other end know of a bond.
BONDS = {"active-backup": "", "balance-slb": "", "balance-tcp": "lacp=active"}


def patch(vtep, bridge, other, settings=""):
    """Joins two bridges.  'settings' are for the Port on 'bridge'."""
    for near, far, extra in (bridge, other, settings), (other, bridge, ""):
        vtep.vsctl(f"add-port {near} {near}-{far} {extra} -- "
                   f"set Interface {near}-{far} type=patch "
                   f"options:peer={far}-{near}")


def bond(switch, bridge, links, mode, settings=""):
    names = [link[switch].name for link in links]
    switch.vsctl("".join(f"del-port {name} -- " for name in names)
                 + f"add-bond {bridge} bond-{names[0]} {' '.join(names)} "
                 f"bond_mode={mode} {BONDS[mode]} {settings}")


def wait_for_bonds(switch):
    wait_for(lambda: "enable: false" not in switch.appctl("bond/show"),
             f"{switch}'s bonds")


class Bonded(Line):
    """A -- V1 =(two links)= SW == V2 -- B, with LACP on the two."""

    def _lay_underlay(self):
        self.switch = Switch(self.lab, "sw")
        self.switch.add_bridge("br0")
        self.members = [self.lab.link(self.v1, self.switch) for _ in range(2)]
        far = self.lab.link(self.v2, self.switch)
        for link in *self.members, far:
            self.switch.add_port("br0", link[self.switch])
        for n, vtep in enumerate(self.vteps, 1):
            vtep.uplink.add_address(f"198.18.0.{n}/24")

        for node, bridge in (self.v1, "br-phy"), (self.switch, "br0"):
            node.vsctl(f"del-port eth0 -- del-port eth1 -- add-bond {bridge} "
                       "bond eth0 eth1 bond_mode=balance-tcp lacp=active")


class Trunked(Line):
    """A Line whose Open vSwitch VTEPs have their addresses on a VLAN.

    'layout' is one of:

        tag          br-phy's own port has the address and the tag.
        port         Another internal port has them.
        flows        Flows push and pop the tag, in place of NORMAL.
        patched      As "tag", with the uplink in a third bridge.
        one-bridge   As "tag", with the tunnels and tenants in br-phy too.
        a bond mode  As "tag", over a bond of two links.
    """

    def __init__(self, lab, layout="tag", routers=2, **options):
        self.layout = layout
        self.switch = Switch(lab, "sw")
        self.switch.add_bridge("br0")
        self.vlans = {}
        super().__init__(lab, routers, **options)
        for vtep, vlan in self.vlans.items():
            self._finish(vtep, vlan)

    def _join(self, a, b):
        vtep, router = (a, b) if isinstance(a, Vtep) else (b, a)
        if not isinstance(vtep, Vtep):
            return super()._join(a, b)

        lab, switch = self.lab, self.switch
        vlan = self.vlans[vtep] = FIRST_VLAN + len(self.vlans)
        trunks = [lab.link(vtep, switch, self._mtu)
                  for _ in range(2 if self.layout in BONDS else 1)]
        access = lab.link(router, switch, self._mtu)
        for link in *trunks, access:
            switch.add_port("br0", link[switch])
        switch.vsctl(f"set Port {access[switch].name} tag={vlan}")
        for link in trunks:
            switch.vsctl(f"set Port {link[switch].name} trunks=0,{vlan}")
        if self.layout in BONDS:
            bond(vtep, "br-phy", trunks, self.layout)
        if BONDS.get(self.layout):
            bond(switch, "br0", trunks, self.layout, f"trunks=0,{vlan}")

        if self.layout == "port":
            vtep.uplink.device = "vtep"
            vtep.vsctl(f"add-port br-phy vtep tag={vlan} -- "
                       "set Interface vtep type=internal")
            vtep.ip("link set vtep up")
        elif self.layout != "flows":
            vtep.vsctl(f"set Port br-phy tag={vlan}")

        # To IP, the two ends are on one link.
        ends = {vtep: vtep.uplink, router: access[router]}
        self.links.append(Link(ends[a], ends[b], self._mtu))
        for host, end in enumerate(self.links[-1].ends, 1):
            if 4 in self.families:
                end.add_address(f"198.19.{vlan}.{host}/24")
            if 6 in self.families:
                end.add_address(f"2001:db8:19:{vlan}::{host}/64")

    def _finish(self, vtep, vlan):
        if self.layout == "flows":
            vtep.set_flows(f"""
                in_port=LOCAL actions=push_vlan:0x8100,\
                    set_field:{0x1000 | vlan}->vlan_vid,eth0
                in_port=eth0,dl_vlan={vlan} actions=pop_vlan,LOCAL""",
                           "br-phy")
        elif self.layout == "patched":
            vtep.add_bridge("br-ex")
            vtep.vsctl("del-port eth0 -- add-port br-ex eth0 -- set Interface "
                       f"br-phy mtu_request={self._mtu}")
            patch(vtep, "br-phy", "br-ex")
        elif self.layout == "one-bridge":
            self._move_to_br_phy(vtep, vlan)
        elif self.layout in BONDS:
            for node in vtep, self.switch:
                wait_for_bonds(node)

    def _move_to_br_phy(self, vtep, vlan):
        """The tenants get VLAN 7, which the uplink does not carry."""
        vtep.vsctl(f"set Port eth0 trunks=0,{vlan} -- "
                   f"set Interface br-phy mtu_request={self._mtu}")
        for port in vtep.vsctl("list-ports br-int").split():
            row = vtep.vsctl(f"get Port {port} _uuid")
            vtep.vsctl(f"remove Bridge br-int ports {row} -- "
                       f"add Bridge br-phy ports {row} -- "
                       f"set Port {port} tag=7")
