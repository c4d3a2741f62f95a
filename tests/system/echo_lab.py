"""What the tests of overlay ping and trace share."""

from vxoam_lab import wait_for

ECHO = dict(echo=True)
UNDERLAY = "198.18.0.0/15,2001:db8::/32"
TRANSIT = "ovs-vxoam-transit"

# For probes that are to be answered, however busy the machine is.
PATIENT = "timeout=20000"

# The timeout, in milliseconds, where some probes are to be answered and others
# are not, so that the test has to wait it out.
SILENCE = 3000


def ping(vtep, arguments="", remote="to-v2", count=1, timeout=20000):
    return vtep.appctl_json(f"vxoam/ping {remote} count={count} interval=5 "
                            f"timeout={timeout} {arguments}")


def codes(result):
    return [(reply["code"], reply["subcode"]) for reply in result["replies"]]


def trace(vtep, arguments="", timeout=20000):
    """An ICMP error stands only after a quarter of 'timeout'."""
    return vtep.appctl_json(f"vxoam/trace to-v2 timeout={timeout} {arguments}")


def hop_list(lab, result):
    """Returns (TTL, name of the node or None, code) for each hop."""
    return [(hop["ttl"], hop["address"] and lab.owner(hop["address"]).name,
             hop["code"]) for hop in result["hops"]]


def expect_trace(lab, vtep, hops, arguments=""):
    """Checks a trace that has to wait its timeout out, and returns it."""
    result = trace(vtep, arguments, SILENCE)
    assert hop_list(lab, result) == hops
    return result


def start_transit(*routers, options=""):
    for router in routers:
        router.daemon(f"{TRANSIT} --allow={UNDERLAY} {options}")


def counter(node, name, *target):
    return node.appctl_json("vxoam/stats", *target)[name]


def wait_counter(node, name, value, *target):
    wait_for(lambda: counter(node, name, *target) >= value,
             f"{node}'s {name} to reach {value}")
    assert counter(node, name, *target) == value


def is_request(packet):
    """Matches an echo request that a capture saw, by either carrier."""
    return not packet.quote and 3503 in (packet.dport,
                                         packet.inner and packet.inner.dport)


def is_reply(packet):
    return not packet.quote and 3503 in (packet.sport,
                                         packet.inner and packet.inner.sport)
