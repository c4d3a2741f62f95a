"""What the nodes of a lab share: a directory, a log, programs, namespaces."""

from __future__ import annotations

import os
import re
import time
from pathlib import Path
from typing import Generic, TypeVar

from .install import Install, default_install
from .netns import Namespaces
from .process import Unavailable

# Warnings that a busy machine or a client that hangs up provokes.
HARMLESS = (
    r"reset by peer|Broken pipe|is not connected",
    r"\|timeval(\(\w+\))?\|",
    r"blocked \d+ ms waiting for .* to quiesce",
    r"Dropped \d+ log messages",
    r"Spent an unreasonably long",
    r"terminating with signal 15",
)

NodeType = TypeVar("NodeType")


class Workspace(Generic[NodeType]):
    """The part of a Lab that its nodes use."""

    def __init__(self, directory: Path,
                 install: Install | None = None) -> None:
        """Each node keeps its files in a subdirectory of 'directory', and
        lab.out there records every command."""
        self.install = install or default_install()
        self.dpdk = bool(os.environ.get("VXOAM_DPDK"))   # For every port.
        # The kind of VTEP, "agent" or "kernel", that takes the place of each
        # patched switch, if any.
        agents = os.environ.get("VXOAM_AGENTS", "")
        self.agents = agents if agents in ("", "kernel") else "agent"
        self.icmp_limit = True      # For routers that are not told otherwise.
        self.dir = directory.resolve()
        self.dir.mkdir(parents=True, exist_ok=True)
        self.nodes: dict[str, NodeType] = {}
        self._allowed = list(HARMLESS)
        self._epoch = time.monotonic()
        self._log = (self.dir / "lab.out").open("a", buffering=1)
        self.namespaces = Namespaces()

    def log(self, text: str) -> None:
        if text.strip():
            elapsed = time.monotonic() - self._epoch
            print(f"[{elapsed:6.2f}] {text.rstrip()}", file=self._log)

    def stock(self) -> Install:
        """Finds unpatched Open vSwitch."""
        root = os.environ.get("VXOAM_STOCK", self.install.root / "../stock")
        try:
            return Install(Path(root))
        except Unavailable:
            raise Unavailable('no stock Open vSwitch; run "./quickstart '
                              'stock" or set VXOAM_STOCK') from None

    def allow_log(self, pattern: str) -> None:
        """Declares the warnings that match a regular expression expected."""
        self._allowed.append(pattern)

    def is_unexpected(self, line: str) -> bool:
        return (bool(re.search(r"\|(WARN|ERR|EMER)\|", line))
                and not any(re.search(p, line) for p in self._allowed))

    def close(self) -> None:
        with self._log:
            self.namespaces.close()
