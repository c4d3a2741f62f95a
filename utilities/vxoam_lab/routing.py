"""Static shortest-path routes, with every equal-cost next hop."""

from __future__ import annotations

import ipaddress
from typing import Iterable

from .node import Interface, Link, Node


def _distances(link: Link, ends: dict[Node, list[Interface]]
               ) -> dict[Node, int]:
    """Counts the hops to 'link' from each node that can reach it."""
    distance = {end.node: 0 for end in link.ends}
    queue = list(distance)
    for node in queue:
        if node.forwards:
            for end in ends[node]:
                if end.peer.node not in distance:
                    distance[end.peer.node] = distance[node] + 1
                    queue.append(end.peer.node)
    return distance


def add_routes(links: Iterable[Link]) -> None:
    """Gives each router on 'links' a route to all their subnets, and every
    other node a default route."""
    links = list(links)
    ends: dict[Node, list[Interface]] = {}
    for link in links:
        for end in link.ends:
            ends.setdefault(end.node, []).append(end)

    for node, (first, *_) in ends.items():
        if not node.forwards:
            for gateway in first.peer.addr.values():
                node.ip(f"route add default via {gateway}")

    for link in links:
        subnets = [ipaddress.ip_interface(prefix).network
                   for prefix in link.ends[0].prefixes]
        distance = _distances(link, ends)
        for node, hops in distance.items():
            if not hops or not node.forwards:
                continue
            closer = [end.peer for end in ends[node] if end.peer.node.forwards
                      and distance.get(end.peer.node) == hops - 1]
            for subnet in subnets:
                node.ip(f"route add {subnet} " + " ".join(
                    f"nexthop via {peer.addr[subnet.version]}"
                    for peer in closer))
