"""VTEPs in the Linux kernel, with ovs-vxoam-agent beside them."""

from __future__ import annotations

import shutil
import subprocess
from pathlib import Path
from typing import Any

from .linux import LinuxVtep
from .node import Command, Interface, Node, words
from .ovs import Vtep
from .process import LabError, Process, Unavailable, wait_for
from .workspace import Workspace

AGENT = "ovs-vxoam-agent"


def _find_agent(lab: Workspace[Node]) -> Path:
    path = shutil.which(AGENT, path=lab.install.search_path())
    if not path:
        raise Unavailable(f"{lab.install.root} was built without {AGENT}")
    return Path(path)


def _start(node: Node, options: str) -> Process:
    try:
        agent = node.daemon(f"{AGENT} {options}")
    except LabError as error:
        if "CAP_BPF" in str(error):
            raise Unavailable("eBPF programs may not be loaded") from None
        raise
    node.appctl("version", AGENT)       # It answers once it has attached.
    return agent


def has_kernel_datapath() -> bool:
    return Path("/sys/module/openvswitch").exists() or bool(
        shutil.which("modprobe")
        and not subprocess.run(["modprobe", "-q", "openvswitch"]).returncode)


class AgentVtep(LinuxVtep):
    """Linux's own VXLAN.  It takes keys and commands as a patched switch
    does."""

    def __init__(self, lab: Workspace[Node], name: str,
                 offloads: bool = False) -> None:
        _find_agent(lab)
        super().__init__(lab, name)
        self.offloads = offloads
        self.config = self.dir / "vxoam.conf"
        self._keys: dict[str, object] = {}
        self.vxoam()

    def vxoam(self, interface: None = None, **keys: object) -> None:
        """As Switch.vxoam(), for the whole host."""
        if interface:
            raise Unavailable("the agent has no keys for single tunnels")
        self._keys |= keys
        self.config.write_text("".join(
            f"vxoam-{key.replace('_', '-')}="
            f"{str(value).lower() if isinstance(value, bool) else value}\n"
            for key, value in self._keys.items() if value is not None))
        if self.processes:
            self.appctl("vxoam/reload")

    def purge(self) -> None:
        """There are no datapath flows that could lag behind a change."""

    def start_agent(self) -> None:
        self.agent = _start(self, f"--config={self.config}")

    def appctl(self, command: Command, target: str = AGENT) -> str:
        return super().appctl(command, target)

    def appctl_json(self, command: Command, target: str = AGENT) -> Any:
        return super().appctl_json(command, target)


class KernelVtep(Vtep):
    """Unpatched Open vSwitch on the kernel datapath.  The "vxoam/" commands
    go to the agent."""

    datapath_type = "system"

    def __init__(self, lab: Workspace[Node], name: str,
                 offloads: bool = False) -> None:
        if not has_kernel_datapath():
            raise Unavailable("this kernel lacks Open vSwitch's datapath; "
                              'run "make check-kernel"')
        programs = _find_agent(lab).parent
        super().__init__(lab, name, stock=True)
        self.env["PATH"] += f":{programs}:{programs.parent}/bin"
        self.offloads = offloads
        self.agent: Process | None = None

        # ovs-vswitchd first tries that before it has made the device.
        lab.allow_log("failed to set MTU for network device br-phy: No such")

    def start_agent(self) -> None:
        self.agent = _start(self, "")
        wait_for(lambda: "cannot read" not in self.appctl("vxoam/show"),
                 f"{self}'s agent to read the database")

    def appctl(self, command: Command, target: str = "ovs-vswitchd") -> str:
        if any(word.startswith("vxoam/") for word in words(command)):
            target = AGENT if target == "ovs-vswitchd" else target
        return super().appctl(command, target)

    def vxoam(self, interface: str | None = None, **keys: object) -> None:
        self._had_keys = True
        super().vxoam(interface, **keys)
        self._catch_up()

    def purge(self) -> None:
        super().purge()
        self._catch_up()

    def _catch_up(self) -> None:
        """The agent reads the database before it answers a command."""
        if self.agent and self.agent.running():
            self.appctl("version", AGENT)

    def attach(self, interface: Interface) -> None:
        super().attach(interface)
        self._follow_uplink(interface, interface.link.mtu)

    def set_mtu(self, interface: Interface, mtu: int) -> None:
        self.ip(f"link set {interface.name} mtu {mtu}")
        self._follow_uplink(interface, mtu)
        self._catch_up()

    def _follow_uplink(self, interface: Interface, mtu: int) -> None:
        if interface.device == "br-phy":
            self.vsctl(f"set Interface br-phy mtu_request={mtu}")

    def settle(self) -> None:
        """The kernel routes the tunnels, so ovs-vswitchd need not know how."""
