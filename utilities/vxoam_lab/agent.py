"""A VTEP in the Linux kernel, with ovs-vxoam-agent beside it."""

from __future__ import annotations

import shutil
from typing import Any

from .linux import LinuxVtep
from .node import Command, Node
from .process import LabError, Unavailable
from .workspace import Workspace

AGENT = "ovs-vxoam-agent"


class AgentVtep(LinuxVtep):
    """Takes keys and commands as a patched switch does."""

    def __init__(self, lab: Workspace[Node], name: str,
                 offloads: bool = False) -> None:
        if not shutil.which(AGENT, path=lab.install.search_path()):
            raise Unavailable(f"{lab.install.root} was built without {AGENT}")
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

    def start_agent(self) -> None:
        try:
            self.agent = self.daemon(f"{AGENT} --config={self.config}")
        except LabError as error:
            if "CAP_BPF" in str(error):
                raise Unavailable("eBPF programs may not be loaded") from None
            raise
        self.appctl("version")      # It answers once it has attached.

    def appctl(self, command: Command, target: str = AGENT) -> str:
        return super().appctl(command, target)

    def appctl_json(self, command: Command, target: str = AGENT) -> Any:
        return super().appctl_json(command, target)
