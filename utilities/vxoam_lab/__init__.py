"""Hosts, routers and tunnel endpoints in network namespaces.

docs/lab.md describes the command and this library.
"""

from .capture import Capture
from .install import Install
from .lab import Lab
from .linux import Host, LinuxVtep, Router
from .node import Interface, Link, Node
from .ovs import Switch, Vtep
from .packet import Packet
from .process import LabError, Process, Unavailable, wait_for
from .topology import Fabric, Line, Overlay

__all__ = [
    "Capture", "Fabric", "Host", "Install", "Interface", "Lab", "LabError",
    "Line", "Link", "LinuxVtep", "Node", "Overlay", "Packet", "Process",
    "Router", "Switch", "Unavailable", "Vtep", "wait_for",
]
