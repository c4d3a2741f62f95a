"""Unmodified OVN on two chassis.

    A ---- V1 ====== R1 ====== R2 ====== V2 ---- B, C
                                          |
                                          X, outside, on br-ex

    A, B -- ls1 --+
                  +-- lr0 -- public -- X
       C -- ls2 --+

lr0 is distributed.  Its gateway port is on V2, and V1 is the standby, which
makes OVN run BFD between the two.
"""

import os
from pathlib import Path

from harness import skip
from mtu import narrow_line
from vxoam_lab import Host, Node, wait_for

# What OVN adds to an IP packet over IPv4: Geneve has 8 bytes of options.
OVERHEAD = {"geneve": 58, "vxlan": 50}

ROUTER = {"ls1": {4: "10.0.0.254", 6: "fd00::fe"},
          "ls2": {4: "10.0.1.254", 6: "fd00:1::fe"},
          "public": {4: "203.0.113.254", 6: "2001:db8:ffff::fe"}}
PREFIX_LENGTH = {4: 24, 6: 64}


def prefixes(addresses):
    return [f"{address}/{PREFIX_LENGTH[family]}"
            for family, address in addresses.items()]


class Ovn:
    def __init__(self, lab, place="middle", encap="geneve", underlay=4,
                 build=narrow_line, **options):
        """Takes the arguments of narrow_line(), and 'build' in its place."""
        self.root = Path(os.environ.get("VXOAM_OVN",
                                        lab.install.root.parent / "ovn"))
        if not self.root.exists():
            skip('OVN is not unpacked; run "make ovn"')
        self.lab = lab
        self.net = net = build(lab, place, encap=None, underlay=underlay,
                               **options)
        self.a, self.b, self.v1, self.v2 = net.a, net.b, net.v1, net.v2
        self.c = self._host("c", {4: "10.0.1.3", 6: "fd00:1::3"})
        self.x = self._host("x", {4: "203.0.113.1", 6: "2001:db8:ffff::1"})
        self.central = Node(lab, "central")
        lab.start()

        # OVN looks for SmartNICs, and outlives the switch at the end.
        lab.allow_log(r"representor VIF plug|\|rconn\S*\|.*br-int.mgmt")
        self._start_central()
        self.controllers = {}
        for vtep in net.vteps:
            self._add_chassis(vtep, encap, underlay)
        self._add_logical_network()

    def _host(self, name, addresses):
        host = Host(self.lab, name)
        self.lab.link(host, self.v2)
        for prefix in prefixes(addresses):
            host.eth0.add_address(prefix)
        return host

    def _enable(self, node):
        node.env["PATH"] += f":{self.root}/bin"
        for kind in "RUN", "LOG", "DB", "SYSCONF":
            node.env[f"OVN_{kind}DIR"] = str(node.dir)
        # A short name, since the path of a socket is limited.
        (node.dir / "ovn.sock").symlink_to(self.central.dir / "db.sock")

    def _start_central(self):
        central = self.central
        self._enable(central)
        for db in "nb", "sb":
            central.run(f"ovsdb-tool create {db}.db "
                        f"{self.root}/usr/share/ovn/ovn-{db}.ovsschema")
            central.env[f"OVN_{db.upper()}_DB"] = "unix:ovn.sock"
        central.daemon("ovsdb-server --remote=punix:db.sock nb.db sb.db")
        wait_for((central.dir / "db.sock").exists, "OVN's database")
        central.run(f"{self.root}/bin/ovn-nbctl init")
        central.daemon(f"{self.root}/bin/ovn-northd")

    def _add_chassis(self, vtep, encap, underlay):
        self._enable(vtep)
        vtep.add_bridge("br-ex")
        vtep.vsctl(f"""set-fail-mode br-int secure
            -- set Open_vSwitch . external_ids:system-id={vtep}
            external_ids:ovn-remote=unix:ovn.sock
            external_ids:ovn-bridge-datapath-type={vtep.datapath_type}
            external_ids:ovn-bridge-mappings=outside:br-ex
            external_ids:ovn-encap-type={encap}
            external_ids:ovn-encap-ip='"{vtep.addr[underlay]}"'""")
        self._start_controller(vtep)

    def _add_logical_network(self):
        commands = ["lr-add lr0"]
        for n, (switch, addresses) in enumerate(ROUTER.items()):
            commands += [
                f"ls-add {switch}",
                f"lrp-add lr0 lr0-{switch} 02:02:00:00:00:0{n} "
                + " ".join(prefixes(addresses)),
                f"lsp-add {switch} {switch}-lr0",
                f"lsp-set-type {switch}-lr0 router",
                f"lsp-set-addresses {switch}-lr0 router",
                f"lsp-set-options {switch}-lr0 router-port=lr0-{switch}"]
        commands += ["lsp-add public outside", "lsp-set-type outside localnet",
                     "lsp-set-addresses outside unknown",
                     "lsp-set-options outside network_name=outside",
                     "lrp-set-gateway-chassis lr0-public v2 20",
                     "lrp-set-gateway-chassis lr0-public v1 10"]

        for host, switch in (self.a, "ls1"), (self.b, "ls1"), (self.c, "ls2"):
            commands += [f"lsp-add {switch} {host}",
                         f"lsp-set-addresses {host} '{self.addresses(host)}'"]
            port = host.eth0.peer
            port.node.vsctl(
                f"set Interface {port.name} external_ids:iface-id={host}")
            host.ip(*(f"route add default via {gateway}"
                      for gateway in ROUTER[switch].values()))
        port = self.x.eth0.peer.name
        self.v2.vsctl(f"del-port {port} -- add-port br-ex {port}")
        self.x.ip(*(f"route add default via {gateway}"
                    for gateway in ROUTER["public"].values()))

        self.nbctl(*commands)
        for host in self.a, self.b, self.c:
            self.nbctl(f"wait-until Logical_Switch_Port {host} up=true")

    def addresses(self, host):
        return " ".join([host.eth0.mac, *host.addr.values()])

    def _start_controller(self, vtep):
        self.controllers[vtep] = vtep.daemon(f"{self.root}/bin/ovn-controller")

    def restart_controllers(self):
        for vtep in self.net.vteps:
            vtep.appctl("exit --restart", "ovn-controller")
            self.controllers[vtep].wait()
            self._start_controller(vtep)
        self.nbctl("sync")

    def nbctl(self, *commands):
        """Runs ovn-nbctl commands, and waits for both chassis to follow."""
        return self.central.output(f"{self.root}/bin/ovn-nbctl --timeout=60 "
                                   "--wait=hv " + " -- ".join(commands))

    def key(self, switch):
        """Returns the VNI of a logical switch or router."""
        return int(self.central.output(
            f"{self.root}/bin/ovn-sbctl --bare --columns=tunnel_key "
            f"find Datapath_Binding external_ids:name={switch}"))

    def bfd(self, vtep):
        """Returns the BFD state of the chassis's tunnel, and its flaps."""
        tunnel = vtep.vsctl("--bare --columns=name "
                            "find Interface bfd:enable=true")
        return tunnel and vtep.vsctl(
            f"--if-exists get Interface {tunnel} bfd_status:state "
            "bfd_status:flap_count").replace('"', "").split()

    def wait_for_gateway(self):
        """Until BFD is up, each chassis takes itself for the gateway."""
        for vtep in self.v1, self.v2:
            wait_for(lambda: "up" in self.bfd(vtep), f"BFD on {vtep}")
        self.nbctl("wait-until Logical_Router_Port lr0-public "
                   "status:hosting-chassis=v2")
