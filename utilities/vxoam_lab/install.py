"""Finds the Open vSwitch programs to run."""

from __future__ import annotations

import os
from pathlib import Path

from .process import Unavailable

_PACKAGE = Path(__file__).resolve().parent


class Install:
    """An Open vSwitch: an installation prefix or a build tree."""

    _PROGRAM_DIRS = ("bin", "sbin", "vswitchd", "ovsdb", "utilities",
                     "vxoam/utilities", "vxoam/tests")

    def __init__(self, root: Path) -> None:
        self.root = root.resolve()
        for directory in "share/openvswitch", "vswitchd":
            self.schema = self.root / directory / "vswitch.ovsschema"
            if self.schema.exists():
                return
        raise Unavailable(f"there is no Open vSwitch in {root}")

    def search_path(self) -> str:
        """Returns a $PATH that has these programs first."""
        dirs = [self.root / name for name in self._PROGRAM_DIRS]
        return ":".join([*(str(d) for d in dirs if d.is_dir()),
                         os.environ.get("PATH", os.defpath),
                         "/usr/sbin", "/sbin"])


def default_install() -> Install:
    """Finds the Open vSwitch that this package came with."""
    if "VXOAM_OVS" in os.environ:
        return Install(Path(os.environ["VXOAM_OVS"]))
    if _PACKAGE.parent.name == "utilities":
        return Install(_PACKAGE.parents[1] / "_build/ovs")
    return Install(_PACKAGE.parents[3])     # PREFIX/share/openvswitch/python.
