"""A set of nodes and links, from creation to clean-up."""

from __future__ import annotations

import contextlib
import itertools
from pathlib import Path
from typing import Sequence

from .install import Install
from .node import Interface, Link, Node
from .workspace import Workspace


class Lab(Workspace[Node]):
    """Create nodes and links, then call start().  More may be added later,
    followed by another start()."""

    def __init__(self, directory: Path,
                 install: Install | None = None) -> None:
        super().__init__(directory, install)
        self.links: list[Link] = []
        self._new_links: list[Link] = []
        self._subnets = itertools.count(1)

    def __enter__(self) -> Lab:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def link(self, a: Node, b: Node, mtu: int = 1500,
             families: Sequence[int] = ()) -> Link:
        """Joins two nodes.  Each of 'families' gets a subnet, 198.18.N.0/24
        or 2001:db8:N::/64, in which 'a' is host 1 and 'b' is host 2."""
        # The kernel reports a veth's carrier up to a second late if both ends
        # have the same index.
        index = 1000 + 2 * len(self.links)
        link = Link(Interface(a, f"eth{len(a.interfaces)}", index),
                    Interface(b, f"eth{len(b.interfaces)}", index + 1), mtu)
        self.links.append(link)
        self._new_links.append(link)

        n = next(self._subnets) if families else 0
        for host, end in enumerate(link.ends, 1):
            end.node.attach(end)
            if 4 in families:
                end.add_address(f"198.{18 + n // 256}.{n % 256}.{host}/24")
            if 6 in families:
                end.add_address(f"2001:db8:{n}::{host}/64")
        return link

    def start(self) -> None:
        """Creates the new links and starts the new nodes."""
        links, self._new_links = self._new_links, []
        if links:
            links[0].ends[0].node.run(
                "ip -batch -", stdin="".join(map(_veth_command, links)))
        for link in links:
            for end in link.ends:
                end.node.prepare(end)

        nodes = [node for node in self.nodes.values() if not node.started]
        for node in nodes:
            node.launch()
        # Routers go first, or a monitor would find some paths not there yet.
        for node in sorted(nodes, key=lambda node: not node.forwards):
            node.configure()
        for node in nodes:
            node.settle()

    def owner(self, address: str) -> Node | None:
        """Returns the node that has 'address' on a link."""
        return next((end.node for link in self.links for end in link.ends
                     if address in end.addr.values()), None)

    def problems(self) -> list[str]:
        """Lists crashes, sanitizer reports and unexpected warnings."""
        return [p for node in self.nodes.values() for p in node.problems()]

    def close(self) -> None:
        """Ends every process in the lab, and with them the lab."""
        with contextlib.ExitStack() as stack:
            stack.callback(super().close)
            for node in self.nodes.values():
                stack.callback(node.close)


def _veth_command(link: Link) -> str:
    a, b = (f"name {end.name} index {end.index} address {end.mac} "
            f"mtu {link.mtu} netns {end.node.netns.path}" for end in link.ends)
    return f"link add {a} type veth peer {b}\n"
