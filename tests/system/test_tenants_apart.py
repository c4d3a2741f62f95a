"""No tenant gets another's bytes, or can change what another gets.

    A  --+                            +-- B
         V1 ====== R1 ====== R2 ===== V2
    A2 --+                            +-- B2
"""

import craft
from harness import cases, slow
from mtu import cache, is_too_big, learn, passes
from tenants import (Controller, add_twins, connect, frame, is_error, line,
                     narrow, overhead, settle, told)
from tracing import hops, underlay_hops, wait_for_answer
from uplinks import Trunked, patch
from vxoam_lab import Host, wait_for
from vxoam_lab.packet import UDP, pseudo_header

ICMP_LIMIT = False
BY_FLOW = dict(key="flow")
ESP = 50


def filled(host, peer, kind, pattern):
    """Returns a frame with 1500 bytes of IPv4 that are full of 'pattern'."""
    src, dst = host.addr[4], peer.addr[4]
    data = b"\x9c\x40\x00\x09\x05\xc8\0\0" + pattern * (1472 // len(pattern))
    if kind in ("udp", "same-sum"):
        data = craft.with_checksum(data, 6, pseudo_header(src, dst, UDP, 1480))
    packet = craft.ip(src, dst, ESP if kind == "esp" else UDP, data, df=False)
    if kind == "fragment":
        packet = (craft.with_checksum(craft.patch(packet[:20], 6, b"\x20\0"),
                                      10) + data)
    return craft.ethernet(host.eth0.mac, peer.eth0.mac, packet)


def check_lost_fragments(lab, kind, sender="stock", receiver="vxoam",
                         encap="vxlan", csum=False):
    """The tenants take turns, and the underlay fragments every packet."""
    net = line(lab, vteps=[sender, receiver], encap=encap,
               tunnel_options=BY_FLOW | dict(df_default=False, csum=csum))
    a2, b2 = add_twins(net)
    narrow(net, "middle")

    # A sender that learned the MTU would fragment before it encapsulates.
    net.links[0].drop("icmp type destination-unreachable")
    for vtep, peer in net.vteps, net.vteps[::-1]:
        connect(vtep, peer, 100, 200)
    b = net.b.addr[4]
    for host in net.a, a2:
        host.reach(b)

    # The Internet checksum cannot tell these two "same-sum" patterns apart.
    patterns = [b"\0", b"\xff"] if kind == "same-sum" else [b"A", b"b"]
    tenants = [(host, filled(host, peer, kind, pattern), peer.eth0.capture())
               for host, peer, pattern in zip((net.a, a2), (net.b, b2),
                                              patterns)]

    def send(n, lost=None):
        host, data, _ = tenants[n % 2]
        if lost:
            net.links[2].drop(lost)
        host.eth0.send(data)
        settle(host, b)
        if lost:
            net.links[2].heal()

    def take():
        """Returns how many packets came, none of which may be a mixture."""
        count = 0
        for _, data, capture in tenants:
            got = capture.packets(lambda p: p.length > 1000 and not p.outgoing)
            mixed = [p.data[-16:] for p in got if p.data != data]
            assert not mixed
            count += len(got)
            capture.clear()
        return count

    first, last = "ip frag-off 0x2000", "ip frag-off & 0x1fff != 0"
    for losses in [first], [last], [last, first]:
        for n in range(8):
            send(n, losses[n] if n < len(losses) else None)
        count = take()
        if sender == "vxoam" and (kind == "udp" or receiver == "linux"):
            assert count == 8 - len(losses)

    # Stock Open vSwitch's fragments all have the same identification.
    if sender == "stock":
        assert "fragments" in net.v2.appctl("vxoam/show")


@cases(dict(kind="udp"), dict(kind="same-sum"),
       dict(kind="udp", sender="vxoam"))
def test_lost_fragment_mixes_nothing(lab, **options):
    check_lost_fragments(lab, **options)


@slow
@cases(dict(encap="geneve"), dict(encap="gre"), dict(csum=True),
       dict(sender="vxoam"), dict(sender="vxoam", receiver="linux"),
       kind=["same-sum", "no-checksum", "esp", "fragment"])
def test_lost_fragment_in_other_tunnels(lab, **options):
    check_lost_fragments(lab, **options)


def crossed(lab, **options):
    """Returns a network in which each tenant's VNI outwards is the other's
    inwards, and the second tenant's hosts."""
    net = line(lab, tunnel_options=BY_FLOW, **options)
    twins = add_twins(net)
    connect(net.v1, net.v2, (100, 200), (200, 100))
    connect(net.v2, net.v1, (200, 100), (100, 200))
    for host in net.a, twins[0]:
        for address in net.b.addr.values():
            host.reach(address)
    return net, twins


@cases(place=["uplink", "middle", "access"])
def test_vni_that_differs_by_direction(lab, place, encap="vxlan", underlay=4):
    net, twins = crossed(lab, encap=encap, underlay=underlay)
    narrow(net, place)
    mtu = 1400 - (0 if place == "access" else overhead(encap, underlay))
    others = [host.eth0.capture() for host in twins]
    at_a = net.a.eth0.capture()

    for tenant, b in net.b.addr.items():
        # A's first packet may go unanswered, but not its second.
        net.v1.appctl("vxoam/pmtu/flush")
        at_a.clear()
        for _ in range(2):
            net.a.eth0.send(frame(net.a, net.b, tenant=tenant))
            settle(net.a, b)
        settle(twins[0], b)
        leaked = [p for capture in others for p in capture.packets(is_error)]
        assert not leaked
        assert {p.mtu for p in at_a.packets(is_too_big)} == {mtu}

    if encap != "gre":
        wait_for_answer(net.v1, "yes")
        b = net.b.addr[underlay]
        assert hops(net.a, b) == underlay_hops(net, underlay) + [b]
        assert not any(capture.packets(is_error) for capture in others)


@slow
@cases(dict(underlay=6), dict(encap="geneve"), dict(encap="gre"),
       place=["uplink", "middle", "access"])
def test_vni_that_differs_in_other_tunnels(lab, **options):
    test_vni_that_differs_by_direction(lab, **options)


def test_vnis_that_differ_on_one_trunk(lab):
    """The two tenants are VLANs 1 and 2 of A's port."""
    net = line(lab, tunnel_options=BY_FLOW)
    narrow(net, "middle")
    connect(net.v2, net.v1, 300)
    net.v1.set_flows("""
        priority=0,in_port=eth1 actions=set_tunnel:300,to-v2
        priority=0,tun_id=300 actions=eth1
        in_port=eth1,dl_vlan=1 actions=pop_vlan,set_tunnel:100,to-v2
        in_port=eth1,dl_vlan=2 actions=pop_vlan,set_tunnel:200,to-v2
        tun_id=200 actions=push_vlan:0x8100,set_field:0x1001->vlan_vid,eth1
        tun_id=100 actions=push_vlan:0x8100,set_field:0x1002->vlan_vid,eth1""")
    net.warm(4)
    at_a = net.a.eth0.capture()
    net.a.eth0.send(frame(net.a, net.b, 1300, vlans=[2]))
    for _ in range(3):
        net.a.eth0.send(frame(net.a, net.b, vlans=[1]))
        settle(net.a, net.b.addr[4])
    assert {p.vlans for p in at_a.packets(is_too_big)} == {(1,)}


# How else the flows for the other tenant's VNI can hand a packet to it.
WAYS_IN = {
    "conntrack": "ct(commit,table=1)",
    "group": "group:1",
    "controller": "controller,eth2",
    "mirror": "drop",
    "tunnel": "set_tunnel:300,in_port",
}


@cases(way=["controller", "tunnel"])
def test_error_takes_no_other_way_to_another_tenant(lab, way):
    net, (a2, b2) = crossed(lab)
    narrow(net, "middle")
    v1 = net.v1
    v1.ofctl("add-group br-int group_id=1,type=select,bucket=eth2,bucket=eth2")
    v1.ofctl("add-flow br-int table=1,actions=eth2")
    v1.ofctl("add-flow br-int priority=40000,in_port=to-v2,tun_id=100,ip,"
             f"actions={WAYS_IN[way]}")
    net.v2.ofctl("add-flow br-int tun_id=300,actions=eth2")
    if way == "mirror":
        v1.vsctl("--id=@to get Port eth2 -- --id=@from get Port to-v2 -- "
                 "--id=@m create Mirror name=m select-src-port=@from "
                 "output-port=@to -- add Bridge br-int mirrors @m")
    v1.purge()
    controller = Controller(v1) if way == "controller" else None
    others = [host.eth0.capture() for host in (a2, b2)]
    at_a = net.a.eth0.capture()

    for _ in range(3):
        net.a.eth0.send(frame(net.a, net.b))
        settle(net.a, net.b.addr[4])
    assert {p.mtu for p in at_a.packets(is_too_big)} == {1350}
    assert not any(capture.packets(is_error) for capture in others)

    # A controller would pass what it gets in that VNI on to that tenant.
    if way == "controller":
        settle(a2, net.b.addr[4])
        packet_ins = controller.wait("icmp_type=0")
        assert "icmp_type=3" not in packet_ins


@slow
@cases(way=["conntrack", "group", "mirror"])
def test_error_takes_no_way_at_all_to_another_tenant(lab, way):
    test_error_takes_no_other_way_to_another_tenant(lab, way)


def provider_port(net, layout, mtu):
    """Returns a host that shares a link with V1's underlay address."""
    v1, tag = net.v1, "tag=30" if isinstance(net, Trunked) else "tag=[]"
    host = Host(net.lab, "p")
    port = net.lab.link(host, v1, mtu)[v1].name
    net.lab.start()
    bridge = {"patched": "br-int", "direct": "br-phy", "third": "br-ex",
              "gateway": "br-ex", "one-bridge": "br-phy"}[layout]
    if bridge == "br-ex":
        v1.add_bridge("br-ex")
    v1.vsctl(f"del-port {port} -- add-port {bridge} {port} {tag} -- "
             "set Interface br-phy mtu_request=1600")
    if layout == "patched":
        # VLAN 9 of br-int is the provider network.
        v1.vsctl(f"set Port {port} tag=9")
        patch(v1, "br-int", "br-phy", "tag=9")
        v1.vsctl(f"set Port br-phy-br-int {tag}")
        v1.vsctl("set Port eth1 tag=1 -- set Port to-v2 tag=1")
    elif bridge == "br-ex":
        patch(v1, "br-phy", "br-ex", tag)
        v1.vsctl(f"set Port {port} tag=[]")
    if layout == "gateway":
        v1.ip("address add 192.0.2.1/24 dev br-ex", "link set br-ex up")
        wait_for(lambda: "192.0.2.1" in v1.appctl("ovs/route/show"))
    v1.purge()
    return host


@cases(dict(layout="patched"), dict(layout="patched", underlay=6, vlan=True),
       dict(layout="direct"))
def test_tenant_on_a_provider_network_is_not_believed(
        lab, layout, underlay=4, vlan=False, mtu=1500, by_flow=False,
        **options):
    if vlan:
        options |= dict(kind=Trunked, layout=("one-bridge" if layout
                                              == "one-bridge" else "tag"))
    net = line(lab, underlay=underlay, **options)
    v1, b = net.v1, net.b.addr[4]
    host = provider_port(net, layout, mtu)
    if layout == "direct" and mtu > 1500:
        # Nothing else tells this port from the uplink.
        v1.vxoam("eth2", underlay=False)
    if by_flow:
        v1.add_tunnel("any", "flow", 999)
        v1.vsctl("set Port any tag=99 -- set Port eth1 tag=1 -- "
                 "set Port to-v2 tag=1")
    net.warm(4)

    # With no address learned, a tunnel packet floods to the tenant.
    seen, wire = host.eth0.capture(), net.links[0].ends[1].capture()
    for vlans in "0,9,30", "[]":
        for bridge in v1.vsctl("list-br").split():
            v1.vsctl(f"set Bridge {bridge} flood_vlans={vlans}")
        v1.purge()
        settle(net.a, b)
    assert seen.packets(lambda p: p.inner)
    v1.purge()
    assert passes(net.a, net.b, b, 1500)

    outer = wire.wait(lambda p: p.length > 1500)[0]
    router = net.links[0].ends[1].addr[underlay]
    error = craft.too_big(router, v1.addr[underlay],
                          {4: 600, 6: 1300}[underlay], outer.ip[:500])
    stack, at_a = v1.capture("br-phy"), net.a.eth0.capture()
    host.eth0.send(craft.ethernet(host.eth0.mac, v1.underlay_mac, error))
    host.eth0.send(craft.ethernet(
        host.eth0.mac, v1.underlay_mac,
        craft.udp(router, v1.addr[underlay], 100)))
    stack.wait(lambda p: p.dport == 9)
    assert cache(v1) == {}
    assert passes(net.a, net.b, b, 1500)
    assert not at_a.packets(is_too_big)

    show = v1.appctl_json("vxoam/show")
    assert not {"eth1", "eth2"} & set(show["trusted_ports"])

    # Beside the tenant's port, the uplink may have to be named.
    if layout in ("direct", "one-bridge") and "uplink" in str(show):
        v1.vxoam("eth0", underlay=True)
        v1.purge()
    assert "eth0" in v1.appctl_json("vxoam/show")["trusted_ports"]
    narrow(net, "middle")
    assert learn(net.a, b)[0] == 1400 - overhead("vxlan", underlay)


@slow
@cases(dict(layout="gateway"), dict(layout="gateway", by_flow=True),
       dict(layout="patched", by_flow=True),
       dict(layout="third"), dict(layout="third", vlan=True),
       dict(layout="direct", vlan=True), dict(layout="patched", mtu=1600),
       dict(layout="direct", mtu=1600), dict(layout="direct", mtu=9000),
       dict(layout="one-bridge", vlan=True), dict(layout="patched",
                                                  encap="geneve"))
def test_tenant_in_other_layouts_is_not_believed(lab, **options):
    test_tenant_on_a_provider_network_is_not_believed(lab, **options)


def test_far_tenant_is_not_believed(lab):
    """B's network is patched to V1's br-phy, beyond the tunnel."""
    net = line(lab)
    v1, b = net.v1, net.b.addr[4]
    wire = net.links[0].ends[1].capture()
    net.warm(4)
    assert passes(net.a, net.b, b, 1500)
    patch(v1, "br-int", "br-phy")
    v1.set_flows(f"""
        priority=1,dl_dst={v1.underlay_mac} actions=br-int-br-phy
        priority=0,in_port=eth1 actions=to-v2
        priority=0,in_port=to-v2 actions=eth1""")

    quote = wire.wait(lambda p: p.length > 1500)[0].ip[:500]
    stack = v1.capture("br-phy")
    for packet in (craft.too_big(net.routers[0].addr[4], v1.addr[4], 600,
                                 quote),
                   craft.udp(b, v1.addr[4], 100)):
        net.b.eth0.send(craft.ethernet(net.b.eth0.mac, v1.underlay_mac,
                                       packet))
    stack.wait(lambda p: p.dport == 9)
    assert cache(v1) == {}


@cases(dict(peer="linux", underlay=4), dict(peer="linux", underlay=6),
       dict(peer="stock", underlay=4))
def test_narrow_port_is_its_own_tenants_affair(lab, peer, underlay):
    net = line(lab, vteps=[peer, "vxoam"], underlay=underlay,
               tunnel_options=BY_FLOW)
    a2, b2 = add_twins(net)
    near = net.vteps[0]
    narrow(net, "access", 1300)
    connect(near, net.v2, 100, 200)
    connect(net.v2, near, 100, 200)
    others = a2.eth0.capture()

    for tenant, b in net.b.addr.items():
        a2.reach(b)
        net.a.reach(b)
        net.a.eth0.send(frame(net.a, net.b, tenant=tenant))
        settle(net.a, b)
        assert near.cached_mtu(net.v2.addr[underlay]) is None
        assert passes(a2, b2, b, 1500)
        assert learn(net.a, b)[0] == 1300
    assert not others.packets(is_error)


def test_narrow_port_does_not_limit_its_neighbors(lab):
    """A flood is too big for one of the network's two ports on V2."""
    net = line(lab)
    wide = net.add_host("wide", net.v2, 5)
    lab.start()
    narrow(net, "access", 1300)
    net.warm(4)
    net.a.reach(wide.addr[4])
    at_a, at_wide = net.a.eth0.capture(), wide.eth0.capture()

    net.v2.appctl("fdb/flush br-int")
    net.v2.purge()
    net.a.eth0.send(frame(net.a, wide))
    at_wide.wait(lambda p: p.length == 1500)
    settle(net.a, wide.addr[4])
    assert not at_a.packets(is_too_big)
    settle(net.a, net.b.addr[4])
    net.v2.purge()      # Of the flow that flooded before B was learned.
    assert told(net.a, frame(net.a, net.b), at_a).mtu == 1300
