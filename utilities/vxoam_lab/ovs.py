"""Nodes that run Open vSwitch."""

from __future__ import annotations

import contextlib
import os
import re
import signal
from pathlib import Path

from .node import Command, Interface, Node, words
from .packet import GPE_PORT
from .process import TIMEOUT, LabError, Process, Unavailable, wait_for
from .workspace import Workspace

# The type and options of the Interface for each encapsulation.
ENCAPSULATIONS: dict[str, tuple[str, dict[str, object]]] = {
    "vxlan": ("vxlan", {}),
    "gpe": ("vxlan", {"exts": "gpe", "dst_port": GPE_PORT}),
    "geneve": ("geneve", {}),
    "gre": ("gre", {}),
}

# DPDK on virtual devices needs no huge pages, and must leave the machine's own
# devices and files alone.
DPDK_OPTIONS = ("--no-huge --legacy-mem -m 512 --no-pci --no-shconf "
                "--no-telemetry")

# What the pcap driver lacks, and how DPDK says that a packet was dropped.
DPDK_WARNINGS = ("Rx checksum offload is not|does not support MTU config"
                 "|No buffer space available|Too big size")


def _quote(value: object) -> str:
    """Writes 'value' as an ovs-vsctl string."""
    text = str(value).lower() if isinstance(value, bool) else str(value)
    return '"%s"' % text.replace("\\", "\\\\").replace('"', '\\"')


class Switch(Node):
    """ovsdb-server and ovs-vswitchd, with no bridges."""

    vswitchd: Process
    ovsdb: Process
    datapath_type = "netdev"

    def __init__(self, lab: Workspace[Node], name: str, stock: bool = False,
                 tso: bool = False, afxdp: bool = False) -> None:
        """'stock' runs unpatched Open vSwitch.  'tso' turns on userspace TSO
        and leaves the neighbors' offloads on.  'afxdp' has a PMD thread poll
        the ports through AF_XDP."""
        self.install = lab.stock() if stock else lab.install
        super().__init__(lab, name)
        self.env["PATH"] = self.install.search_path()
        self.offloads = tso
        self.afxdp = afxdp
        self._transaction = ["init"]
        self._commits = 0
        self._had_keys = False
        self._bridged: list[Interface] = []

        # Every idle thread costs start-up time, and labs run side by side.
        self.set_config({"n-handler-threads": 1, "n-revalidator-threads": 1})
        if tso:
            self.set_config({"userspace-tso-enable": True})
        if afxdp:
            # The usual limit is enough for a few ports.
            lab.allow_log(r"setrlimit\(RLIMIT_MEMLOCK\) failed")
        if lab.dpdk and tso:
            raise Unavailable("DPDK's pcap driver has no offloads")
        if lab.dpdk:
            lab.allow_log(DPDK_WARNINGS)
            self.set_config({"dpdk-init": True, "per-port-memory": True,
                             "dpdk-extra": DPDK_OPTIONS})
        if afxdp or lab.dpdk:
            cpu = max(os.sched_getaffinity(0))
            self.set_config({"pmd-cpu-mask": f"{1 << cpu:x}",
                             "pmd-sleep-max": 500})

    def vsctl(self, command: Command) -> str:
        """Runs ovs-vsctl, or before Lab.start() queues the command."""
        if not self.started:
            self._transaction += ["--", *words(command)]
            return ""
        return self.output(["ovs-vsctl", f"--timeout={TIMEOUT:g}",
                            *words(command)]).strip()

    def ofctl(self, command: Command, stdin: str = "") -> str:
        return self.output(["ovs-ofctl", "-O", "OpenFlow15", *words(command)],
                           stdin)

    def set_flows(self, flows: str, bridge: str = "br-int") -> None:
        """Replaces the flows, one to a line, and purges the datapath's."""
        self.ofctl(f"--bundle replace-flows {bridge} -", flows + "\n")
        self.purge()

    def purge(self) -> None:
        """Empties the datapath's flow table.  Otherwise its flows follow a
        change of configuration only some time after ovs-vsctl returns."""
        self.appctl("revalidator/purge")

    def backlog(self) -> int:
        """Returns how much memory the packets take that ovs-vswitchd has yet
        to read from its ports.  The kernel drops what exceeds about 200 kB on
        one port."""
        proc = Path(f"/proc/{self.vswitchd.pid}")
        own = set()
        for fd in (proc / "fd").iterdir():
            with contextlib.suppress(FileNotFoundError):
                own.add(os.readlink(fd))
        _, *rows = map(str.split,
                       (proc / "net/packet").read_text().splitlines())
        return sum(int(memory) for *_, memory, _, inode in rows
                   if f"socket:[{inode}]" in own)

    def set_config(self, keys: dict[str, object],
                   interface: str | None = None) -> None:
        """Sets other_config keys on the switch or on an interface.  A value
        of None removes the key."""
        row = ["Interface", interface] if interface else ["Open_vSwitch", "."]
        command: list[str] = []
        for key, value in keys.items():
            command += (["--", "remove", *row, "other_config", key]
                        if value is None else
                        ["--", "set", *row,
                         f"other_config:{key}={_quote(value)}"])
        self.vsctl(command[1:])

    def vxoam(self, interface: str | None = None, **keys: object) -> None:
        """vxoam(mss_clamp=True) sets other_config:vxoam-mss-clamp=true."""
        self.set_config({"vxoam-" + key.replace("_", "-"): value
                         for key, value in keys.items()}, interface)
        if self.started and not self._had_keys and self.vswitchd.running():
            self.wait_until_on()
        self._had_keys = True

    def wait_until_on(self) -> None:
        """A switch that had everything off refuses OAM frames until its
        datapath flows have been through two rounds of revalidation."""
        for _ in range(2):
            self.appctl("revalidator/wait")

    def add_bridge(self, name: str, settings: str = "") -> None:
        self.vsctl(f"add-br {name} -- set Bridge {name} "
                   f"datapath_type={self.datapath_type} {settings}")

    def add_port(self, bridge: str, interface: Interface) -> None:
        """Adds a link's end to a bridge.  Call it before Lab.start()."""
        command = f"add-port {bridge} {interface.name}"
        if self.afxdp:
            command += (f" -- set Interface {interface.name} type=afxdp "
                        "options:xdp-mode=generic")
        elif self.lab.dpdk:
            command += (f" -- set Interface {interface.name} type=dpdk "
                        f"mtu_request={interface.link.mtu} "
                        f"options:dpdk-devargs=net_pcap_{interface.name},"
                        f"iface={interface.name}")
        self.vsctl(command)
        self._bridged.append(interface)

    def restart(self, stock: bool | None = None, kill: bool = False) -> None:
        """Restarts ovs-vswitchd, which loses its flows.  'stock' changes
        between the two builds, with the same database."""
        self.stop(kill)
        if stock is not None:
            self.install = self.lab.stock() if stock else self.lab.install
            self.env["PATH"] = self.install.search_path()
        self.start()

    def stop(self, kill: bool = False) -> None:
        """Stops ovs-vswitchd.  Its internal ports keep their addresses."""
        if kill:
            self.vswitchd.stop(signal.SIGKILL)
        else:
            self._exit("exit")

    def _exit(self, command: str) -> None:
        """Exiting on request, unlike on a signal, runs the leak checker."""
        if not self.vswitchd.running():
            return
        log = self.dir / "ovs-vswitchd.log"
        size = log.stat().st_size
        self.vswitchd.popen.send_signal(signal.SIGCONT)
        if not self.run(f"ovs-appctl -T 30 {command}", check=False).returncode:
            self.vswitchd.wait()

        # Stock Open vSwitch, too, complains of the packets and flows that it
        # meets while its bridges go away.
        last_words = log.read_bytes()[size:].decode(errors="replace")
        for line in last_words.splitlines():
            if self.lab.is_unexpected(line) and not re.search(
                    r"\|vxoam|\|EMER\|", line):
                self.lab.allow_log(re.escape(line))

    def start(self) -> None:
        """Starts ovs-vswitchd again after stop()."""
        self._spawn_vswitchd()
        self._commit([])
        self.settle()

    def start_ovsdb(self) -> None:
        self.ovsdb = self.daemon("ovsdb-server --remote=punix:db.sock")
        wait_for(lambda: self.listens("db.sock"), f"{self}'s database")

    def _spawn_vswitchd(self) -> None:
        self.vswitchd = self.spawn(
            "ovs-vswitchd --pidfile --log-file -vconsole:err"
            + " --disable-system" * (self.datapath_type != "system"),
            is_daemon=True)

    def _commit(self, transaction: list[str]) -> None:
        """Runs 'transaction' and waits until ovs-vswitchd has applied it."""
        self._commits += 1
        self.run(["ovs-vsctl", f"--timeout={TIMEOUT:g}", *transaction, "--",
                  "set", "Open_vSwitch", ".",
                  f"external_ids:lab-commit={self._commits}"])

    def prepare(self, interface: Interface) -> None:
        super().prepare(interface)
        if interface in self._bridged:
            # The kernel sees these frames too, and must not answer them.
            self.sysctl(f"ipv6/conf/{interface.name}/disable_ipv6", 1)
            self.run(f"ip link set {interface.name} arp off up")

    def launch(self) -> None:
        if not self.processes:
            self.run(["ovsdb-tool", "create", "conf.db", self.install.schema])
            self.start_ovsdb()
            self.run(["ovs-vsctl", "--no-wait", *self._transaction])
            self._transaction = []
            self._spawn_vswitchd()

    def configure(self) -> None:
        transaction, self._transaction = self._transaction, []
        self._commit(transaction)
        errors = self.output("ovs-vsctl --bare --columns=error "
                             "find Interface error!=[]").strip()
        if "afxdp" in errors or "Address family not supported" in errors:
            raise Unavailable(f"{self.install.root} lacks "
                              + ("AF_XDP" if self.afxdp else "DPDK"))
        if errors:
            raise LabError(f"{self}: {errors}")
        super().configure()

    def close(self) -> None:
        if self._commits:
            self._exit("exit --cleanup")
        super().close()


class Vtep(Switch):
    """A tunnel endpoint.  The first link is the uplink, in br-phy, which
    holds the underlay address.  Other links and the tunnels are in br-int.
    Both bridges start with the NORMAL flow."""

    def __init__(self, lab: Workspace[Node], name: str, stock: bool = False,
                 tso: bool = False, afxdp: bool = False) -> None:
        super().__init__(lab, name, stock, tso, afxdp)
        self.add_bridge("br-phy")
        self.add_bridge("br-int")

    @property
    def uplink(self) -> Interface:
        return self.interfaces[0]

    @property
    def underlay_mac(self) -> str:
        """br-phy's address.  It differs from the uplink's own, so that the
        kernel does not take each packet twice."""
        return "02:01" + self.uplink.mac[5:]

    def attach(self, interface: Interface) -> None:
        super().attach(interface)
        if interface is self.uplink:
            interface.device = "br-phy"
            self.add_port("br-phy", interface)
            self.vsctl("set Bridge br-phy "
                       f"other_config:hwaddr={self.underlay_mac}")
            self.ip("link set br-phy up")
        else:
            self.add_port("br-int", interface)

    def add_tunnel(self, name: str, remote: str, key: int | str | None,
                   encap: str = "vxlan", bridge: str = "br-int",
                   **options: object) -> None:
        """Adds a tunnel port.  'remote' and 'key' may be "flow".  NORMAL does
        not forward from one of these ports to another."""
        kind, preset = ENCAPSULATIONS[encap]
        options = {"remote_ip": remote, "key": key, **preset, **options}
        self.vsctl(["add-port", bridge, name, "protected=true", "--",
                    "set", "Interface", name, f"type={kind}",
                    *(f"options:{option}={_quote(value)}"
                      for option, value in options.items()
                      if value is not None)])

    def set_mtu(self, interface: Interface, mtu: int) -> None:
        super().set_mtu(interface, mtu)
        if self.started and self.vswitchd.running():
            if self.lab.dpdk and not self.afxdp:
                self.vsctl(f"set Interface {interface.name} mtu_request={mtu}")
            # br-phy follows its smallest port.
            for name in {interface.name, interface.device}:
                self.vsctl(f"wait-until Interface {name} mtu={mtu}")

    def settle(self) -> None:
        """Waits until ovs-vswitchd has read the kernel's addresses."""
        for address in self.addr.values():
            wait_for(lambda: f"SRC {address}" in self.appctl("ovs/route/show"),
                     f"{self} to learn its routes")
