"""Real hosts find the path MTU, wherever the narrow link is.

mtu.py draws the topology.
"""

import socket

from harness import cases
from mtu import (OVERHEAD, assert_both_families, assert_discovery, cache,
                 forget, inner_mtu, is_too_big, learn, learn_by_udp,
                 narrow_line, passes)
from vxoam_lab import Fabric, Host, Line, wait_for
from vxoam_lab.packet import pack_address
from vxoam_lab.traffic import (PMTUDISC_DO, PMTUDISC_PROBE, Transfer, datagram,
                               transfer)

UNDERLAY_LINKS = [dict(place="uplink", mtu=1400),
                  dict(place="middle", mtu=1400),
                  dict(place="middle", mtu=1300)]


def expected_mtu(tenant, underlay, place, mtu):
    mtu = inner_mtu(place, underlay, mtu=mtu)
    return max(mtu, 1280) if tenant == 6 else mtu


@cases(*UNDERLAY_LINKS, dict(place="access", mtu=1400),
       tenant=[4, 6], underlay=[4, 6])
def test_host_learns_the_exact_mtu(lab, tenant, underlay, place, mtu):
    net = narrow_line(lab, place, mtu, underlay=underlay)
    assert_discovery(net.a, net.b, net.b.addr[tenant],
                     expected_mtu(tenant, underlay, place, mtu), [net.v1])


@cases(*UNDERLAY_LINKS, peer=["stock", "linux"], underlay=[4, 6])
def test_peer_needs_no_vxoam(lab, peer, underlay, place, mtu):
    net = narrow_line(lab, place, mtu, underlay=underlay,
                      vteps=["vxoam", peer])
    # Below 1280 the peer reassembles, which stock Open vSwitch cannot.
    for tenant in (4,) if (peer, mtu) == ("stock", 1300) else (4, 6):
        assert_discovery(net.a, net.b, net.b.addr[tenant],
                         expected_mtu(tenant, underlay, place, mtu), [net.v1])


@cases(underlay=[4, 6])
def test_one_key_revives_a_hung_transfer(lab, underlay):
    net = narrow_line(lab, underlay=underlay, vxoam=dict(pmtud=None))
    net.warm(4)
    router = net.routers[0].toward(net.v1).capture()
    with Transfer(net.a, net.b, net.b.addr[4]) as connection:
        wait_for(lambda: connection.run(0.1) or router.packets(
            lambda p: p.mtu == 1400), "the router's error")
        net.warm(4)
        assert connection.received < connection.size
        assert net.a.cached_mtu(net.b.addr[4]) is None

        net.v1.vxoam(pmtud=True)
        assert connection.run()


def test_tunnel_key_overrides_the_switch(lab):
    net = Line(lab, vteps=["vxoam"] * 3, vxoam=dict(pmtud=True))
    net.v1.vxoam("to-v3", pmtud=False)
    net.warm(4)
    assert learn(net.a, net.b.addr[4])[0] == 1450
    assert not net.a.ping(net.c.addr[4], 1500, timeout=0.5)
    assert net.a.cached_mtu(net.c.addr[4]) is None

    # Stock Open vSwitch logs the packet that the uplink refuses.
    lab.allow_log("Message too long")
    net.v1.vxoam(pmtud=False)
    net.v1.vxoam("to-v3", pmtud=True)
    net.v1.purge()
    assert learn(net.a, net.c.addr[4])[0] == 1450


@cases(tenant=[4, 6])
def test_host_learns_though_routers_may_fragment(lab, tenant):
    """The packet that is too big is sent all the same."""
    net = narrow_line(lab, tunnel_options=dict(df_default=False))
    net.warm()
    b = net.b.addr[tenant]
    assert passes(net.a, net.b, b, 1500)
    assert learn_by_udp(net.a, b) == 1350
    assert datagram(net.a, net.b, b, 1350, PMTUDISC_DO, 10)
    assert transfer(net.a, net.b, b)


@cases(underlay=[4, 6])
def test_plain_1500_underlay_is_answered_by_the_vtep(lab, underlay):
    net = Line(lab, underlay=underlay, vxoam=dict(pmtud=True))
    net.warm()
    uplink = net.v1.uplink.capture()
    assert_both_families(net, 1500 - OVERHEAD[underlay])
    assert not uplink.packets(is_too_big)


def test_each_remote_has_its_own_mtu(lab):
    net = narrow_line(lab, vteps=["vxoam"] * 3)
    net.warm(4)
    b, c = net.b.addr[4], net.c.addr[4]
    assert learn(net.a, b, 1351)[0] == 1350
    assert passes(net.a, net.b, b, 1350)
    assert learn(net.a, b, 1351)[0] == 1350
    assert datagram(net.a, net.c, c, 1500, PMTUDISC_DO)
    assert net.a.cached_mtu(c) is None


def test_narrowest_of_equal_cost_paths_holds_for_all(lab):
    net = Fabric(lab, spines=2, mtu=1600, vxoam=dict(pmtud=True))
    net.spines[0].toward(net.leaves[1]).link.set_mtu(1400)
    net.warm(4)
    b = net.b.addr[4]

    # Each datagram has a port of its own.
    wait_for(lambda: not passes(net.a, net.b, b, 1500, 0.2) and cache(net.v1),
             "a flow on the narrow path")
    assert learn(net.a, b)[0] == 1350
    captures = [spine.toward(net.leaves[0]).capture() for spine in net.spines]

    def both_paths_are_used():
        assert passes(net.a, net.b, b, 1350)
        return all(capture.packets(lambda p: p.length == 1400)
                   for capture in captures)

    wait_for(both_paths_are_used, "a flow on each path")
    assert cache(net.v1)[net.v2.addr[4]]["mtu"] == 1400


@cases(tenant=[4, 6], underlay=[4, 6])
def test_later_packets_are_answered_in_the_datapath(lab, tenant, underlay):
    net = narrow_line(lab, underlay=underlay)
    net.warm(tenant)
    b = net.b.addr[tenant]
    mtu, relayed = learn(net.a, b)
    uplink = net.v1.uplink.capture()
    again, built = learn(net.a, b)
    assert again == mtu
    assert not uplink.packets(lambda p: p.length > 1400)

    # Either way it seems to come from B, and shows nothing of the underlay.
    for error in relayed, built:
        assert (error.src, error.dst) == (b, net.a.addr[tenant])
        assert (error.eth_src, error.eth_dst) == (net.b.eth0.mac,
                                                  net.a.eth0.mac)
        assert (error.quote.dst, error.quote.length) == (b, 1500)
        assert error.length <= {4: 576, 6: 1280}[tenant]
        for end in (end for link in net.links for end in link.ends):
            assert pack_address(end.addr[underlay]) not in error.data


@cases(underlay=[4, 6])
def test_cache_shows_in_text_and_json(lab, underlay):
    net = narrow_line(lab, underlay=underlay, vteps=["vxoam"] * 3)
    mtu, _ = learn(net.a, net.b.addr[4])
    remote, router = net.v2.addr[underlay], net.routers[0].addr[underlay]
    entry = cache(net.v1)[remote]
    assert (entry["mtu"], entry["inner_mtu"]) == (1400, mtu)
    assert entry["learned_from"] == router
    assert 500 < entry["expires_in"] <= 600
    text = net.v1.appctl("vxoam/pmtu/show")
    assert all(str(word) in text for word in (remote, router, 1400, mtu))

    net.v1.appctl("vxoam/pmtu/flush to-v3")
    assert cache(net.v1)[remote]["mtu"] == 1400
    net.v1.appctl(f"vxoam/pmtu/flush {remote}")
    assert cache(net.v1).get(remote, {}).get("mtu") != 1400


def test_counters_show_in_text_and_json(lab):
    net = narrow_line(lab)
    for _ in "relayed", "built", "built":
        learn(net.a, net.b.addr[4])
    stats = net.v1.appctl_json("vxoam/stats")
    assert (stats["relay_too_big_sent"], stats["pmtu_too_big_sent"]) == (1, 2)
    rows = [line.split(maxsplit=2)
            for line in net.v1.appctl("vxoam/stats").splitlines()]
    assert {name: int(value) for name, value, _ in rows} == stats


@cases(how=["expiry", "flush"])
def test_widened_link_is_used_again(lab, how):
    net = narrow_line(lab)
    b = net.b.addr[4]
    learn(net.a, b)
    net.links[1].set_mtu(1600)
    assert learn(net.a, b)[0] == 1350

    if how == "flush":
        net.v1.appctl("vxoam/pmtu/flush")
        assert passes(net.a, net.b, b, 1500)
    else:
        # The attempts keep the datapath flow alive.
        net.v1.vxoam(pmtu_expiry=1)
        wait_for(lambda: passes(net.a, net.b, b, 1500, 0.2), "the expiry")


def test_uplink_mtu_is_followed_both_ways(lab):
    net = narrow_line(lab, "uplink", 1400)
    b = net.b.addr[4]
    assert learn(net.a, b)[0] == 1350
    net.links[0].set_mtu(1600)
    wait_for(lambda: passes(net.a, net.b, b, 1500, 0.2), "the wider uplink")
    net.links[0].set_mtu(1450)
    lab.allow_log("Message too long")
    forget(net.a)
    wait_for(lambda: not passes(net.a, net.b, b, 1500, 0.2)
             and (net.a.ping(b, 1500, timeout=0.2) or net.a.cached_mtu(b))
             == 1400, "the narrower uplink")


@cases(underlay=[4, 6])
def test_narrow_access_port_spares_its_neighbors(lab, underlay):
    net = narrow_line(lab, "access", underlay=underlay)
    other = net.add_host("d", net.v2, 4)
    lab.start()
    net.a.reach(other.addr[4])
    assert learn(net.a, net.b.addr[4])[0] == 1400
    assert passes(net.a, other, other.addr[4], 1500)


@cases(tenant=[4, 6], underlay=[4, 6])
def test_fragments_are_judged_one_by_one(lab, tenant, underlay):
    net = narrow_line(lab, underlay=underlay)
    b = net.b.addr[tenant]
    mtu, _ = learn(net.a, b)
    arrived = net.b.eth0.capture()
    sent = net.a.eth0.capture()
    assert datagram(net.a, net.b, b, 3000)
    assert not sent.packets(is_too_big)

    # Now the host cuts 1500-byte pieces.  Only IPv4's can be cut again.
    forget(net.a)
    if tenant == 6:
        with net.a.socket(socket.AF_INET6, socket.SOCK_DGRAM) as sock:
            sock.sendto(bytes(2952), (b, 9))
            sent.wait(is_too_big)
        assert wait_for(lambda: net.a.cached_mtu(b)) == mtu
    assert datagram(net.a, net.b, b, 3000)
    assert max(p.length for p in arrived.packets(lambda p: p.fragment)) <= mtu


@cases(spare=[-1, 0], underlay=[4, 6])
def test_ipv6_always_gets_1280(lab, underlay, spare):
    net = narrow_line(lab, "last", 1280 + OVERHEAD[underlay] + spare,
                      underlay=underlay)
    net.warm(6)
    b = net.b.addr[6]
    tenant, uplink = net.a.eth0.capture(), net.v1.uplink.capture()

    # The first packet is lost if the link is too narrow even for that.
    wait_for(lambda: passes(net.a, net.b, b, 1280, 0.5), "1280 bytes to pass")
    assert not tenant.packets(is_too_big)
    assert learn(net.a, b, 1400)[0] == 1280
    assert passes(net.a, net.b, b, 1280)
    assert bool(uplink.packets(lambda p: p.fragment)) == (spare < 0)
    assert transfer(net.a, net.b, b)


def test_ipv6_rescue_can_be_turned_off(lab):
    net = narrow_line(lab, mtu=1300, vxoam=dict(ipv6_rescue=False))
    net.warm()
    assert learn(net.a, net.b.addr[4])[0] == 1250
    uplink = net.v1.uplink.capture()
    assert not passes(net.a, net.b, net.b.addr[6], 1280, 0.3)
    assert passes(net.a, net.b, net.b.addr[6], 1250)
    assert not uplink.packets(lambda p: p.fragment)


@cases(tenant=[4, 6], underlay=[4, 6])
def test_mss_clamp_saves_hosts_that_ignore_errors(lab, tenant, underlay):
    net = narrow_line(lab, "uplink", underlay=underlay,
                      vxoam=dict(mss_clamp=True))
    net.warm(tenant)
    errors = net.a.eth0.capture()
    with Transfer(net.a, net.b, net.b.addr[tenant]) as connection:
        assert connection.run()
        # The kernel reports the MSS less 12 bytes of timestamps.
        mss = 1400 - OVERHEAD[underlay] - {4: 40, 6: 60}[tenant]
        for end in connection.client, connection.server:
            assert end.getsockopt(socket.IPPROTO_TCP,
                                  socket.TCP_MAXSEG) == mss - 12
    assert not errors.packets(is_too_big)


def test_mss_clamp_never_raises_the_mss(lab):
    net = narrow_line(lab, "uplink", tenant_mtu=1300,
                      vxoam=dict(mss_clamp=True))
    net.warm(4)
    capture = net.b.eth0.capture()
    assert transfer(net.a, net.b, net.b.addr[4])
    syn = capture.packets(lambda p: p.tcp_flags == 2)[0]
    assert syn.l4[20:24] == b"\x02\x04" + (1260).to_bytes(2, "big")


@cases(place=["uplink", "middle"])
def test_error_passes_a_router_with_strict_rp_filter(lab, place):
    net = narrow_line(lab, place)
    router, host = net.a, Host(lab, "h")
    lab.link(host, router, families=[4])
    lab.start()
    router.sysctl("ipv4/ip_forward", 1)
    router.sysctl("ipv4/conf/all/rp_filter", 1)
    host.ip(f"route add default via {router.toward(host).addr[4]}")
    net.b.ip(f"route add default via {router.addr[4]}")
    assert_discovery(host, net.b, net.b.addr[4], 1350, [net.v1])


@cases(place=["uplink", "middle"])
def test_error_leaves_mac_learning_alone(lab, place):
    net = narrow_line(lab, place)
    for _ in range(2):
        learn(net.a, net.b.addr[4])
        table = {row.split()[2]: row.split()[0] for row in
                 net.v1.appctl("fdb/show br-int").splitlines()[1:]}
        for host, port in (net.a, "eth1"), (net.b, "to-v2"):
            assert table[host.eth0.mac] == net.v1.vsctl(
                f"get Interface {port} ofport")
        assert net.a.ping(net.b.addr[4])


def test_vtep_still_finds_its_own_path_mtu(lab):
    net = narrow_line(lab)
    assert not datagram(net.v1, net.v2, net.v2.addr[4], 1500, PMTUDISC_PROBE,
                        timeout=0.2)
    assert not net.v1.ping(net.v2.addr[4], 1500)
    assert net.v1.cached_mtu(net.v2.addr[4]) == 1400
