"""Path MTU discovery by padded probes, where the underlay sends no ICMP."""

from echo_lab import counter
from harness import cases
from monitor_lab import (MONITOR, STEER, Flows, health, log_lines, names_link,
                         ports_by_spine, spine_links, wait_health, wait_up)
from mtu import silence_too_big
from vxoam_lab import Fabric, Line, wait_for
from vxoam_lab.traffic import transfer

ICMP_LIMIT = False
PMTUD = dict(pmtud=True)
OVERHEAD = {4: 50, 6: 70}

# As links see it, with the Ethernet header.
OVER_1400 = "meta length > 1414"


def cache(net):
    return net.v1.appctl_json("vxoam/pmtu/show").get(net.v2.addr[net.family])


def logged_mtus(vtep):
    """Returns the MTUs in the log, leaving out repeats."""
    mtus = [int(line.split(", mtu ")[1].split(";")[0])
            for line in log_lines(vtep) if ", mtu " in line]
    return [mtu for i, mtu in enumerate(mtus) if not i or mtu != mtus[i - 1]]


@cases(underlay=[4, 6])
def test_icmp_is_filtered(lab, underlay):
    net = Line(lab, routers=2, underlay=underlay, vxoam=MONITOR | PMTUD)
    silence_too_big(net)
    wait_up(net)

    net.links[1].set_mtu(1400)
    entry = wait_for(lambda: cache(net), "the MTU to be found", 60)
    assert (entry["mtu"], entry["inner_mtu"]) == (1400,
                                                  1400 - OVERHEAD[underlay])
    assert entry["learned_from"] == net.v2.addr[underlay]
    wait_health(net.v1, state="up", mtu=1400, return_mtu=1400)

    net.warm(4)
    assert transfer(net.a, net.b, net.b.addr[4])
    assert net.a.cached_mtu(net.b.addr[4]) == entry["inner_mtu"]

    net.links[1].set_mtu(1500)
    wait_for(lambda: not cache(net), "the MTU to rise", 60)
    assert health(net.v1)["mtu"] == 1500
    assert not any("degraded" in line for line in log_lines(net.v1))


def test_narrow_on_the_way_back_only(lab):
    net = Line(lab, vxoam=MONITOR | PMTUD)
    wait_up(net)
    net.links[0].drop(f"ip saddr {net.v2.addr[4]} {OVER_1400}")
    wait_health(net.v1, state="up", mtu=1500, return_mtu=1400)
    wait_health(net.v2, "to-v1", state="up", mtu=1400, return_mtu=1500)
    assert not cache(net)

    net.warm(4)
    assert transfer(net.b, net.a, net.a.addr[4])
    assert net.b.cached_mtu(net.a.addr[4]) == 1350


def test_entry_outlasts_expiry_and_flush(lab):
    net = Line(lab, vxoam=MONITOR | PMTUD | dict(pmtu_expiry=1))
    net.links[1].drop(OVER_1400)
    wait_for(lambda: cache(net), "the MTU to be found", 60)
    start = health(net.v1)["probes"]
    while health(net.v1)["probes"] < start + 400:
        assert cache(net)["mtu"] == 1400

    net.v1.appctl("vxoam/pmtu/flush")
    wait_for(lambda: cache(net), "the entry to come back")
    lab.allow_log("invalid vxlan flags")    # V2 takes a moment to notice.
    net.v1.vxoam(monitor=False)
    assert not cache(net)


def test_jumbo_underlay(lab):
    """The tenants' MTU, which br-phy takes on, is 1500."""
    net = Line(lab, mtu=9000, vxoam=MONITOR)
    wait_health(net.v1, mtu=9000)
    net.links[0].drop("meta length > 4014")
    wait_health(net.v1, state="up", mtu=4000)
    assert cache(net)["mtu"] == 4000

    # The datapath knows its own uplink's MTU without the cache.
    lab.allow_log("Message too long")
    net.v1.vsctl("set Interface eth0 mtu_request=3000")
    wait_health(net.v1, state="up", mtu=3000)
    assert not cache(net)


@cases(steer=[False, True])
def test_one_path_drops_large_packets(lab, steer):
    net = Fabric(lab, vxoam=(STEER if steer else MONITOR) | PMTUD)
    wait_up(net)
    net.warm(4)
    wait_for(lambda: logged_mtus(net.v1))
    ports = ports_by_spine(net)[3]
    spine_links(net, net.spines[3])[1].drop(OVER_1400)

    result = wait_health(net.v1, bad_ports=ports, suspects=bool)
    assert result["faults"] == dict(dead=[], lossy=[], narrow=ports)
    assert (result["narrowest_mtu"], result["widest_mtu"]) == (1400, 1500)
    assert names_link(net, result["suspects"][0], net.spines[3], net.leaves[1])

    # Either every flow avoids the path, or every flow fits it.
    mtu = 1500 if steer else 1400
    with Flows(net.a, net.b) as flows:
        flows.deliver_all(size=mtu - 50)
    while health(net.v1)["probes"] < result["probes"] + 400:
        assert (cache(net) or dict(mtu=1500))["mtu"] == mtu
    assert logged_mtus(net.v1) == ([1500] if steer else [1500, 1400])


def test_mtu_from_icmp_does_not_flap(lab):
    """One path is narrow, and its router says so."""
    net = Fabric(lab, vxoam=STEER | PMTUD | dict(pmtu_expiry=1))
    wait_up(net)
    link = spine_links(net, net.spines[0])[1]
    link.set_mtu(1400)
    result = wait_health(net.v1, state="degraded", mtu=1400)
    assert lab.owner(cache(net)["learned_from"]) is net.spines[0]
    assert counter(net.v1, "monitor_error_received")
    while health(net.v1)["probes"] < result["probes"] + 400:
        assert cache(net)["mtu"] == 1400

    link.set_mtu(1500)
    wait_health(net.v1, state="up", mtu=1500)
    assert not cache(net)
