"""Floods at the monitor's inputs.

    A -- V1 == R1 == V2 -- B
               ||
               V3 -- C

R1 floods V1 in the name of others, while V1 and V2 go on watching each other.
"""

import re
import struct
from ipaddress import ip_address

import craft
from echo_client import (FLAG_N, HEADER, PORT, REPLY, REPLY_BY_UDP, REQUEST,
                         in_vxlan, prefix, target, tlv)
from echo_lab import counter
from floods import Flood, memory
from harness import cases, slow, time_limit
from monitor_lab import (STEER, VXLAN, log_lines, wait_health, wait_probes,
                         wait_up)
from vxoam_lab import Line, wait_for
from vxoam_lab.packet import UDP

LEDGER = 32768      # The monitors whose probes are recorded.
MONITOR_TLV = 64509

# Room for tables whose pages become resident as they are used.
SLACK = 3 << 20

# V1 answers a made-up monitor as it would any other.
MANY = "198.19.0.0/16"


def start(lab, **keys):
    net = Line(lab, vteps=("vxoam",) * 3, vxoam=STEER)
    net.routers[0].ip(f"route add blackhole {MANY}")
    if keys:
        net.v1.vxoam(**keys)
    wait_up(net)
    return net


def frame(net, src, message):
    """Returns 'message' in band, as R1 would pass it on from 'src'."""
    payload = in_vxlan(100, message, PORT)
    header = struct.pack("!4H", 40000, VXLAN, 8 + len(payload), 0)
    return craft.ethernet(net.v1.uplink.peer.mac, net.v1.underlay_mac,
                          craft.ip(src, net.v1.addr[4], UDP, header + payload))


def message(kind, handle, seq, tlvs):
    return HEADER.pack(1, FLAG_N, kind, REPLY_BY_UDP, 0, 0, handle,
                       seq % 2**32, 0, 0) + tlvs


def probes(net, sender, count):
    """Returns a probe from each of 'count' made-up monitors, which are all at
    V3 if 'sender' is "peer", and otherwise at many addresses."""
    tlvs = target(prefix(net.v1.addr[4])) + tlv(MONITOR_TLV, bytes(4))
    first = ip_address(MANY.split("/")[0])
    return [frame(net, net.v3.addr[4] if sender == "peer"
                  else str(first + n % 65536), message(REQUEST, n, n, tlvs))
            for n in range(count)]


def paced_flood(net, frames):
    """If V1's socket overflowed, V2's probes really would be lost."""
    return Flood(net.v1.uplink.peer, frames, pause=0.0005, spare=net.v1)


def alarms(net, pattern=": (degraded|down|unknown)"):
    """Returns what V1 and V2 have logged against each other."""
    return [line for near, far in ((net.v1, net.v2), (net.v2, net.v1))
            for line in log_lines(near)
            if f"(to-{far})" in line and re.search(pattern, line)]


def missed(vtep, remote):
    """Counts the routine probes to 'remote' that were lost or refused."""
    metric = vtep.appctl_json("vxoam/metrics")["vxoam_peer_samples_lost_total"]
    return counter(vtep, "monitor_probe_refused") + sum(
        sample["value"] for sample in metric["samples"]
        if sample["labels"]["remote"] == remote.addr[4])


@cases(sender=["peer", "strangers", "allowed"])
def test_made_up_monitors_crowd_out_no_peer(lab, sender):
    allow = dict(allow="198.18.0.0/15") if sender == "allowed" else {}
    net = start(lab, rate=600, **allow)
    net.v2.vxoam(monitor_budget=100)        # Less than its share of the rate.
    wait_probes(net.v2, 60, "to-v1")
    refusal = ("echo_drop_not_allowed" if sender == "strangers"
               else "echo_drop_rate_limit")

    before, earlier = alarms(net), missed(net.v2, net.v1)
    with paced_flood(net, probes(net, sender, LEDGER)):
        wait_for(lambda: counter(net.v1, refusal) > 2000, "the flood", 50)
        wait_probes(net.v2, 150, "to-v1")
    assert missed(net.v2, net.v1) == earlier
    assert alarms(net) == before


@slow
@time_limit(600)
@cases(sender=["peer", "allowed"])
def test_ten_times_more_monitors_than_fit(lab, sender):
    """At full speed, and with a rate limit that lets them all in.  V1's
    socket overflows, which must not move flows from one port to another."""
    net = start(lab, rate=1000000, allow="198.18.0.0/15")
    used = []
    for count, evicted in (LEDGER + LEDGER // 8, 0), (10 * LEDGER, 4 * LEDGER):
        goal = counter(net.v1, "monitor_ledger_full") + evicted
        with Flood(net.v1.uplink.peer, probes(net, sender, count)) as flood:
            wait_for(lambda: flood.sent > count
                     and counter(net.v1, "monitor_ledger_full") > goal,
                     "the ledger to overflow", 110)
            assert "to-v2" in net.v1.appctl("vxoam/show")
        used.append(memory(net.v1.vswitchd))

    lab.log(f"memory: {used}")
    assert not used[0] or used[1] < used[0] + SLACK
    for vtep, tunnel in (net.v1, "to-v2"), (net.v2, "to-v1"):
        wait_health(vtep, tunnel, timeout=120, state="up", steering=True)
    assert not alarms(net, "ports (dead|lossy|narrow)")


def test_bogus_replies(lab):
    """Each says that none of the probes before it arrived."""
    net = start(lab)
    v2, v3 = net.v2.addr[4], net.v3.addr[4]
    request = net.v1.uplink.capture().wait(
        lambda p: p.dst == v2 and p.inner and p.inner.dport == PORT)[0]
    handle, seq = HEADER.unpack_from(request.inner.payload)[6:8]
    receipt = struct.pack("!HBx32x", 600, 128)

    def reply(src, handle, seq, receipt):
        return frame(net, src,
                     message(REPLY, handle, seq, tlv(MONITOR_TLV, receipt)))

    replies = [bogus for n in range(1000) for bogus in (
        reply(v2, handle ^ (n + 1), seq + n, receipt),
        reply(v3, handle, seq + n, receipt),
        reply(v2, handle, seq + n, receipt[:n % 36]),
        reply(v2, handle, seq + n, craft.patch(receipt, 2, b"\x81")),
        reply(v2, handle, seq + 2**31 + n, receipt))]
    drops = ("echo_drop_stray_reply", "monitor_drop_no_receipt",
             "monitor_drop_stale_reply")

    before, used = alarms(net), memory(net.v1.vswitchd)
    with paced_flood(net, replies):
        wait_for(lambda: all(counter(net.v1, name) > 1000 for name in drops),
                 "the flood", 100)
        result = wait_probes(net.v1, 64)
    assert alarms(net) == before
    assert result["return_mtu"] != 600
    assert not used or memory(net.v1.vswitchd) < used + SLACK
