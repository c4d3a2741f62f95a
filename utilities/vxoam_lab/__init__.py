"""Hosts, routers and tunnel endpoints in network namespaces.

A Lab (lab.py) owns its nodes and links, and ends them all when it closes.  A
Node (node.py) is a namespace that runs programs: plain Linux (linux.py) or
Open vSwitch (ovs.py).  Nodes know only the lab's Workspace (workspace.py).
topology.py builds the usual networks from these, and shapes.py makes them
untidy.  traffic.py, capture.py and packet.py send and look at packets.
command.py and scenes/ are the demo.

docs/lab.md describes the command, and docs/testing.md this library.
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
