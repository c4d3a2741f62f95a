"""Static shortest-path routes, with every equal-cost next hop."""

from __future__ import annotations

import ipaddress
from typing import Callable, Iterable, Sequence

from .node import Interface, Link, Node, family_of

# Returns how a route names the router at the far end of an interface, in
# family 4 or 6.
Gateway = Callable[[Interface, int], str]


def by_address(end: Interface, family: int) -> str:
    return f"via {end.peer.addr[family]}"


def _ends_by_node(links: Iterable[Link]) -> dict[Node, list[Interface]]:
    ends: dict[Node, list[Interface]] = {}
    for link in links:
        for end in link.ends:
            ends.setdefault(end.node, []).append(end)
    return ends


def _route(ends: dict[Node, list[Interface]], owners: Sequence[Node],
           prefix: str, gateway: Gateway) -> None:
    """Gives each router but 'owners' a route to the nearest of them."""
    distance = dict.fromkeys(owners, 0)
    queue = list(distance)
    for node in queue:
        for end in ends[node]:
            if end.peer.node.forwards and end.peer.node not in distance:
                distance[end.peer.node] = distance[node] + 1
                queue.append(end.peer.node)

    for node, hops in distance.items():
        if hops:
            node.ip(f"route add {prefix} " + " ".join(
                "nexthop " + (gateway if end.peer.node.forwards
                              else by_address)(end, family_of(prefix))
                for end in ends[node]
                if distance.get(end.peer.node) == hops - 1))


def add_route(links: Iterable[Link], owners: Sequence[Node], prefix: str,
              gateway: Gateway = by_address) -> None:
    """Has the routers on 'links' send 'prefix' to the nearest of 'owners'."""
    _route(_ends_by_node(links), owners, prefix, gateway)


def add_routes(links: Iterable[Link], gateway: Gateway = by_address) -> None:
    """Gives each router on 'links' a route to all their subnets, and every
    other node a default route."""
    links = list(links)
    ends = _ends_by_node(links)
    for node, (first, *_) in ends.items():
        if not node.forwards:
            for address in first.peer.addr.values():
                node.ip(f"route add default via {address}")

    for link in links:
        routers = [end.node for end in link.ends if end.node.forwards]
        for prefix in link.ends[0].prefixes:
            _route(ends, routers, str(ipaddress.ip_interface(prefix).network),
                   gateway)
