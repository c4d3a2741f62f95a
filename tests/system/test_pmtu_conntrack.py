"""Path MTU through connection tracking and NAT."""

from harness import cases
from mtu import (assert_both_families, assert_discovery, forget, learn_by_udp,
                 narrow_line)
from nat import NEIGHBORS, translate
from vxoam_lab.traffic import datagram

PLACES = ["uplink", "middle", "access"]


def both(flows):
    """Repeats 'flows' with IP standing for each family."""
    return flows.replace("IP", "ip") + flows.replace("IP", "ipv6")


def firewall(vtep):
    """Lets only established and related traffic reach the tenant."""
    vtep.set_flows(NEIGHBORS + both("""
        priority=1,in_port=eth1,IP actions=ct(commit,zone=7),to-v2
        priority=1,in_port=to-v2,IP actions=ct(zone=7,table=1)
        table=1,IP,ct_state=+trk+est-rel-inv actions=eth1
        table=1,IP,ct_state=+trk+rel-inv actions=eth1"""))


@cases(place=PLACES, underlay=[4, 6])
def test_error_counts_as_related(lab, place, underlay):
    net = narrow_line(lab, place, underlay=underlay)
    firewall(net.v1)
    assert_both_families(net, 1400 if place == "access"
                         else {4: 1350, 6: 1330}[underlay])
    assert not net.b.ping(net.a.addr[4], timeout=0.3)


def test_fragments_that_conntrack_reassembles(lab):
    net = narrow_line(lab)
    firewall(net.v1)
    assert_discovery(net.a, net.b, net.b.addr[4], 1350, [net.v1])
    forget(net.a)
    assert datagram(net.a, net.b, net.b.addr[4], 4000)


@cases(place=PLACES, nat=["src", "dst"], tenant=[4, 6])
def test_error_is_translated_back(lab, tenant, nat, place):
    net = narrow_line(lab, place)
    target = translate(net, tenant, nat)
    assert_discovery(net.a, net.b, target,
                     1400 if place == "access" else 1350, [net.v1])
    assert learn_by_udp(net.a, target) == (1400 if place == "access" else 1350)
