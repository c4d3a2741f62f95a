"""Path MTU with each kind of tunnel and of pipeline."""

import craft
from harness import cases
from mtu import (PLACES, assert_both_families, cache, inner_mtu, is_too_big,
                 learn, narrow_line, passes)
from pipelines import pairs, route
from vxoam_lab.traffic import datagram


@cases(dict(encap="gpe", headers=8 + 8 + 14),
       dict(encap="geneve", headers=8 + 8 + 14),
       dict(encap="gre", headers=4 + 4 + 14), place=PLACES, underlay=[4, 6])
def test_overhead_is_that_of_the_encapsulation(lab, encap, headers, place,
                                               underlay):
    net = narrow_line(lab, place, underlay=underlay, encap=encap)
    assert_both_families(net, inner_mtu(place, underlay, headers))


@cases(dict(encap="vxlan", headers=8 + 8 + 14),
       dict(encap="gre", headers=4 + 4 + 4 + 14), underlay=[4, 6])
def test_tunnel_checksums(lab, encap, headers, underlay):
    net = narrow_line(lab, underlay=underlay, encap=encap,
                      tunnel_options=dict(csum=True))
    assert_both_families(net, inner_mtu("middle", underlay, headers))


@cases(place=PLACES, underlay=[4, 6])
def test_geneve_options_count_and_come_back(lab, place, underlay):
    net = narrow_line(lab, place, underlay=underlay, encap="geneve")
    for vtep, tunnel, _, _ in pairs(net):
        vtep.ofctl("add-tlv-map br-int "
                   "{class=0xffff,type=1,len=8}->tun_metadata0")
        vtep.set_flows(f"""
            in_port=eth1 actions=set_field:0xfeed->tun_metadata0,{tunnel}
            in_port={tunnel},tun_metadata0=0xfeed actions=eth1""")
    assert_both_families(net, inner_mtu(place, underlay, 8 + 8 + 12 + 14))


@cases(dict(encap="gpe", headers=8 + 8), dict(encap="gre", headers=4 + 4),
       place=PLACES, underlay=[4, 6])
def test_layer_3_payload(lab, encap, headers, place, underlay):
    net = narrow_line(lab, place, underlay=underlay, encap=encap,
                      tunnel_options=dict(packet_type="legacy_l3"))
    route(net)
    assert_both_families(net, inner_mtu(place, underlay, headers))


@cases(place=PLACES, underlay=[4, 6])
def test_routing_vtep(lab, place, underlay):
    net = narrow_line(lab, place, underlay=underlay)
    route(net)
    assert_both_families(net, inner_mtu(place, underlay))


@cases(place=["uplink", "middle"])
def test_gateway_sends_errors_from_its_own_address(lab, place):
    sources = {4: "10.0.0.254", 6: "fd00::fe"}
    net = narrow_line(lab, place, vxoam=dict(icmp_src4=sources[4],
                                             icmp_src6=sources[6]))
    route(net)
    for family, source in sources.items():
        net.v1.appctl("vxoam/pmtu/flush")
        mtu, error = learn(net.a, net.b.addr[family])
        assert (mtu, error.src) == (1350, source)


@cases(place=PLACES, underlay=[4, 6])
def test_flows_choose_the_remote_and_key(lab, place, underlay):
    net = narrow_line(lab, place, underlay=underlay, encap=None)
    suffix = "tun_" if underlay == 4 else "tun_ipv6_"
    for vtep, peer in (net.v1, net.v2), (net.v2, net.v1):
        remote = peer.addr[underlay]
        vtep.add_tunnel("vx", "flow", "flow")
        vtep.set_flows(f"""
            in_port=eth1 actions=set_field:{remote}->{suffix}dst,\
                set_tunnel:0xabcdef,vx
            in_port=vx,tun_id=0xabcdef,{suffix}src={remote} actions=eth1""")
    assert_both_families(net, inner_mtu(place, underlay))


def test_error_returns_to_the_segment_that_it_is_about(lab):
    """Two tenants have the same addresses, MACs included, in two VNIs."""
    net = narrow_line(lab, tunnel_options=dict(key="flow"))
    twins = [net.add_host("a2", net.v1, 1), net.add_host("b2", net.v2, 2)]
    for twin, host in zip(twins, net.hosts):
        twin.eth0.mac = host.eth0.mac
    lab.start()
    for vtep, tunnel, _, _ in pairs(net):
        vtep.set_flows("\n".join(
            f"in_port=eth{n} actions=set_tunnel:{n},{tunnel}\n"
            f"in_port={tunnel},tun_id={n} actions=eth{n}" for n in (1, 2)))

    bystander = net.a.eth0.capture()
    for _ in "relayed", "built":
        assert learn(twins[0], "10.0.0.2")[0] == 1350
    assert not bystander.packets(is_too_big)


@cases(dict(vlans="", mtu=1350), dict(vlans="7", mtu=1346),
       dict(vlans="7+8", mtu=1342), tenant=[4, 6], vlan_limit=[1, 2])
def test_vlan_tags_count_and_come_back(lab, tenant, vlan_limit, vlans, mtu):
    net = narrow_line(lab)
    net.v1.set_config({"vlan-limit": vlan_limit})
    tags = tuple(int(tag) for tag in vlans.split("+") if tag)
    at_a, at_b = net.a.eth0.capture(), net.b.eth0.capture()

    def send(size):
        net.a.eth0.send(craft.ethernet(
            net.a.eth0.mac, net.b.eth0.mac,
            craft.udp(net.a.addr[tenant], net.b.addr[tenant], size), tags))

    for count in 1, 2:          # Relayed, then built.
        send(mtu + 1)
        error = at_a.wait(is_too_big, count)[-1]
        assert (error.mtu, error.vlans) == (mtu, tags)
        assert error.checksums_ok()
    send(mtu)
    at_b.wait(lambda p: p.length == mtu and p.vlans == tags)


@cases(place=PLACES)
def test_tag_that_the_vtep_adds_counts(lab, place):
    net = narrow_line(lab, place)
    for vtep in net.vteps:
        vtep.vsctl("set Port eth1 tag=7")
    assert_both_families(net, inner_mtu(place, 4, 8 + 8 + 14 + 4))


@cases(known=[False, True], underlay=[4, 6])
def test_flood_reaches_remotes_that_fit_without_errors(lab, underlay, known):
    """Only V2 is behind the narrow link, which V1 may have 'known' of."""
    net = narrow_line(lab, underlay=underlay, vteps=["vxoam"] * 4)
    net.warm()
    a4, a6, b4 = net.a.addr[4], net.a.addr[6], net.b.addr[4]
    if known:
        learn(net.a, b4)
    at_a = net.a.eth0.capture()
    wide = [host.eth0.capture() for host in net.hosts[2:]]
    unknown_mac = "02:00:00:00:99:99"

    def flood(mac, packet):
        if not known:
            net.v1.appctl("vxoam/pmtu/flush")
        frame = craft.ethernet(net.a.eth0.mac, mac, packet)
        net.a.eth0.send(frame)
        for capture in wide:
            capture.wait(lambda p: p.data == frame)
        # This follows any error back from the narrow link.
        net.a.reach(b4)

    flood(craft.BROADCAST, craft.udp(a4, "255.255.255.255", 1400))
    flood(craft.BROADCAST, craft.udp(a4, "10.0.0.99", 1400))
    flood("01:00:5e:01:01:01", craft.udp(a4, "239.1.1.1", 1400))
    flood(unknown_mac, craft.icmp(a4, "10.0.0.99", 3, 3, 0, bytes(1372)))
    flood(unknown_mac, craft.icmp(a6, "fd00::99", 1, 4, 0, bytes(1352)))
    flood(unknown_mac, craft.udp(a4, "10.0.0.99", 1400)[:26])
    assert not at_a.packets(is_too_big)

    flood("33:33:00:00:12:34", craft.udp(a6, "ff05::1234", 1400))
    error, = at_a.wait(is_too_big)
    assert error.mtu == cache(net.v1)[net.v2.addr[underlay]]["inner_mtu"]
    assert error.dst == a6 and error.src not in ("::", a6)
    assert not error.src.startswith("ff")
    assert not int(error.eth_src[:2], 16) & 1
    assert error.checksums_ok()


def test_flood_without_df_is_fragmented_only_where_needed(lab):
    net = narrow_line(lab, vteps=["vxoam"] * 3)
    net.warm(4)
    learn(net.a, net.b.addr[4])
    at_b, at_c = net.b.eth0.capture(), net.c.eth0.capture()
    net.a.eth0.send(craft.ethernet(
        net.a.eth0.mac, craft.BROADCAST,
        craft.udp(net.a.addr[4], "255.255.255.255", 1500, df=False)))
    at_b.wait(lambda p: p.fragment, 2)
    at_c.wait(lambda p: p.length == 1500)


def test_tunnel_that_is_deleted_and_added_again(lab):
    net = narrow_line(lab)
    learn(net.a, net.b.addr[4])
    lab.allow_log("receive tunnel port not found")
    net.v1.vsctl("del-port to-v2")
    net.v1.add_tunnel("to-v2", net.v2.addr[4], 100)
    net.warm(4)
    assert learn(net.a, net.b.addr[4])[0] == 1350
    assert passes(net.a, net.b, net.b.addr[4], 1350)
    assert datagram(net.a, net.b, net.b.addr[4], 1500)
