"""What the tests of path detection share."""

import contextlib
import itertools
import os
import signal

from echo_lab import start_transit
from vxoam_lab import Fabric

CONTROLLER = "ovs-vxoam-controller"

# A test may not miss a path once in a hundred runs.
SURE = "confidence=99.9999"

KEYS = "7 hmac-sha-256 correct-horse-battery-staple\n"
FLOW = "udp,nw_src=10.0.0.1,nw_dst=10.0.0.2,tp_src={},tp_dst=9"
FLOW6 = "udp6,ipv6_src=fd00::1,ipv6_dst=fd00::2,tp_src={},tp_dst=9"


def write_keys(node, text=KEYS):
    """Replaces the node's key file, and returns its name."""
    new = node.dir / "keys.new"
    new.write_text(text)
    return new.replace(node.dir / "keys")


def fabric(lab, reporting="none", keys=False, **options):
    """Returns a fabric in which all, some or none of the routers report."""
    net = Fabric(lab, vxoam=dict(pd=True), **options)
    net.reporters = dict(all=net.routers, some=net.routers[1::2],
                         none=[])[reporting]
    for router in net.reporters:
        key_file = f"--key-file={write_keys(router)}" if keys else ""
        start_transit(router, options=f"--name={router} {key_file}")
    for vtep in net.vteps:
        if hasattr(vtep, "vxoam"):
            vtep.vxoam(name=vtep.name,
                       key_file=write_keys(vtep) if keys else None)
    return net


def start_controller(lab, net, options=""):
    """Runs the controller beside the first leaf, so that it depends on the
    fabric that it tests."""
    node = net.leaves[0]
    node.address = node.toward(net.v1).addr[net.family]
    node.controller = node.daemon(
        f"{CONTROLLER} --key-file={write_keys(node)} --listen={node.address} "
        + options)
    return node


@contextlib.contextmanager
def stopped(process):
    """Keeps a daemon from reading what it is sent."""
    os.kill(process.pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(process.pid, signal.SIGCONT)


def paths(vtep, arguments="", remote="to-v2"):
    return vtep.appctl_json(f"vxoam/paths {remote} {SURE} {arguments}")


def names(lab, hops):
    return tuple(hop and lab.owner(hop).name for hop in hops)


def routes(lab, result, reached=True):
    """Returns the paths of 'result' by the names of their nodes."""
    return sorted(names(lab, path["hops"]) for path in result["paths"]
                  if path["reached"] == reached)


def true_routes(net, source=0, destination=1, without=None):
    stages = [[net.leaves[source]], *net.stages, [net.leaves[destination]],
              [net.vteps[destination]]]
    return sorted(tuple(node.name for node in route)
                  for route in itertools.product(*stages)
                  if without not in route)


def is_probe(packet):
    return (not packet.quote and packet.dport == 4789
            and packet.payload[7] & 1)
