"""A tenant's traceroute: the hop lists of the draft's topologies."""

import re

from harness import cases, require
from pipelines import route
from tracing import (KEYS, METHODS, TOS, add_overlay_routers, hops, seen_as,
                     traced_line, underlay_hops, wait_for_answer)
from vxoam_lab import Host, Line, Router, Vtep, wait_for

ICMP_LIMIT = False


def assert_lists(host, address, overlay, transcending):
    for method in *METHODS, "mtr":
        assert hops(host, address, method) == transcending, method
        assert hops(host, address, method, tos=0) == overlay, method


@cases(tenant=[4, 6], underlay=[4, 6])
def test_simple_overlay_has_four_hops(lab, tenant, underlay):
    net = traced_line(lab, underlay=underlay)
    b = net.b.addr[tenant]
    assert_lists(net.a, b, [b], underlay_hops(net, tenant) + [b])


@cases(tenant=[4, 6])
def test_overlay_routers_make_six_hops(lab, tenant):
    net = traced_line(lab, underlay=tenant)
    overlay = add_overlay_routers(net)[tenant]
    assert_lists(net.a, overlay[-1], overlay,
                 underlay_hops(net, tenant) + overlay)


def test_two_overlays_make_eight_hops(lab):
    """H1 - A = R1 = B - R5 - C = R6 = D - H6, with the draft's addresses."""
    h1, h6, r5 = Host(lab, "h1"), Host(lab, "h6"), Router(lab, "r5")
    vteps = a, b, c, d = [Vtep(lab, f"vtep{name}") for name in "abcd"]

    def join(near, near_address, far, far_address):
        link = lab.link(near, far)
        for node, address in (near, near_address), (far, far_address):
            if address:
                link[node].add_address(address + "/24")

    for n, near, name, far in (2, a, "r1", b), (3, c, "r6", d):
        router = Router(lab, name)
        for subnet, vtep, peer in (1, near, 2), (2, far, 1):
            join(vtep, f"{n}.0.{subnet}.1", router, f"{n}.0.{subnet}.2")
            vtep.ip(f"route add default via {n}.0.{subnet}.2")
            vtep.add_tunnel("vxlan0", f"{n}.0.{peer}.1", n)
            vtep.vxoam(**KEYS)
    join(h1, "1.0.1.1", a, None)
    join(r5, "1.0.1.2", b, None)
    join(r5, "1.0.5.5", c, None)
    join(h6, "1.0.5.6", d, None)
    h1.ip("route add default via 1.0.1.2")
    h6.ip("route add default via 1.0.5.5")
    lab.start()
    h1.reach("1.0.5.6")
    for vtep in vteps:
        wait_for_answer(vtep, "yes")

    assert_lists(h1, "1.0.5.6", ["1.0.1.2", "1.0.5.6"],
                 ["2.0.1.1", "2.0.1.2", "2.0.2.1", "1.0.1.2",
                  "3.0.1.1", "3.0.1.2", "3.0.2.1", "1.0.5.6"])


def test_two_overlays_in_one_switch_make_eight_hops_too(lab):
    """V2 is the draft's VtepB, R5 and VtepC, and routes by flows."""
    net = traced_line(lab, vteps=["vxoam"] * 3)
    router_mac = "02:05:00:00:00:01"
    net.c.eth0.add_address("10.0.5.6/24")
    for host, gateway in (net.a, "10.0.0.254"), (net.c, "10.0.5.5"):
        host.ip(f"neigh add {gateway} lladdr {router_mac} dev eth0",
                f"route add default via {gateway}")
    net.v1.set_flows("in_port=eth1 actions=to-v2\nin_port=to-v2 actions=eth1")
    net.v3.set_flows("in_port=eth1 actions=to-v2\nin_port=to-v2 actions=eth1")
    net.c.ip("address del 10.0.0.3/24 dev eth0")
    net.v2.vsctl("set Port to-v3 protected=false")

    def forward(host, port):
        return (f"dec_ttl,set_field:{router_mac}->eth_src,"
                f"set_field:{host.eth0.mac}->eth_dst,{port}")

    net.v2.set_flows(f"""
        priority=2,in_port=to-v1,ip,nw_ttl=1 \
            actions=icmp_error(ttl_exceeded,src=10.0.0.254)
        priority=1,in_port=to-v1,ip actions={forward(net.c, "to-v3")}
        priority=1,in_port=to-v3,ip actions={forward(net.a, "to-v1")}""")
    net.a.reach("10.0.5.6")
    wait_for_answer(net.v2, "yes", after=1)

    # R1 is on both sides, so it carries the error that V2 relays in its name.
    r1 = net.routers[0]
    r1.sysctl("ipv4/conf/all/accept_local", 1)
    assert_lists(net.a, "10.0.5.6", ["10.0.0.254", "10.0.5.6"],
                 [*underlay_hops(net), "10.0.0.254", net.v2.addr[4],
                  r1.toward(net.v2).addr[4], net.v3.addr[4], "10.0.5.6"])


def test_ipv6_tenant_sees_ipv4_hops_after_96_zeros(lab):
    net = traced_line(lab)
    assert hops(net.a, "fd00::2") == ["::198.18.1.1", "::198.18.1.2",
                                      "::198.18.2.2", "fd00::2"]


@cases(tenant=[4, 6], underlay=[4, 6])
def test_each_hop_answers_as_itself(lab, tenant, underlay):
    """Two routers.  B appears once, and last."""
    net = traced_line(lab, routers=2, underlay=underlay)
    capture = net.a.eth0.capture()
    b = net.b.addr[tenant]
    assert hops(net.a, b) == underlay_hops(net, tenant) + [b]

    errors = capture.packets(lambda p: p.quote and not p.outgoing)
    assert len(errors) == 5
    assert all(e.checksums_ok() and e.quote.dst == b for e in errors)
    if (tenant, underlay) == (4, 6):
        # The address travels as the interface name of RFC 5837.
        for error, address in zip(errors, underlay_hops(net, 6)):
            assert address.encode() in error.payload[128:]


@cases(dict(encap="gpe"), dict(encap="geneve"), underlay=[4, 6])
def test_other_encapsulations(lab, encap, underlay):
    net = traced_line(lab, encap=encap, underlay=underlay)
    for tenant, b in net.b.addr.items():
        for method in METHODS:
            assert (hops(net.a, b, method)
                    == underlay_hops(net, tenant) + [b]), method


@cases(underlay=[4, 6])
def test_layer_3_payload(lab, underlay):
    """Each VTEP is also a router of the tenant's."""
    net = Line(lab, encap="gpe", underlay=underlay, vxoam=KEYS,
               tunnel_options=dict(packet_type="legacy_l3"))
    route(net)
    gateways = {4: ["10.0.0.251", "10.0.0.252"], 6: ["fd00::fb", "fd00::fc"]}
    for family, ip in (4, "ip"), (6, "ipv6"):
        for vtep, gateway in zip(net.vteps, gateways[family]):
            vtep.ofctl(f"add-flow br-int 'priority=65535,{ip},nw_ttl=1 "
                       f"actions=icmp_error(ttl_exceeded,src={gateway})'")
            vtep.purge()
    net.warm()
    wait_for_answer(net.v1, "yes")
    for tenant, (near, far) in gateways.items():
        b = net.b.addr[tenant]
        assert hops(net.a, b) == [near, *underlay_hops(net, tenant), far, b]
        assert hops(net.a, b, tos=0) == [near, far, b]


@cases(underlay=[4, 6])
def test_gre_lacks_only_the_egress(lab, underlay):
    net = traced_line(lab, routers=2, encap="gre", underlay=underlay)
    for tenant, overlay in add_overlay_routers(net).items():
        assert (hops(net.a, overlay[-1])
                == underlay_hops(net, tenant)[:-1] + overlay)


@cases(tenant=[4, 6])
def test_tracepath_is_selected_by_its_source_port(lab, tenant):
    require("tracepath")
    net = traced_line(lab, mtu=1600, vxoam=dict(trace_dscp=None,
                                                trace_udp_src="40000-40099"))
    b = net.b.addr[tenant]

    def tracepath():
        found = re.findall(r"^ *(\d+): +(\S+) .*ms",
                           net.a.output(f"tracepath -n -m 8 {b}"), re.M)
        return list(dict(found).values())

    net.a.sysctl("ipv4/ip_local_port_range", "41000 41099")
    assert tracepath() == [b]
    net.a.sysctl("ipv4/ip_local_port_range", "40000 40099")
    assert tracepath() == underlay_hops(net, tenant) + [b]


def test_ecn_bits_are_ignored(lab):
    net = traced_line(lab)
    b = net.b.addr[4]
    assert hops(net.a, b, tos=TOS | 2) == underlay_hops(net) + [b]
    assert hops(net.a, b, tos=TOS + 4) == [b]


@cases(tenant=[4, 6], underlay=[4, 6])
def test_cut_link_shows_the_last_good_hop(lab, tenant, underlay):
    net = traced_line(lab, routers=3, underlay=underlay)
    good = underlay_hops(net, tenant)[:3]
    b = net.b.addr[tenant]

    net.links[2].drop()
    assert hops(net.a, b, options="-m 3") == good
    assert hops(net.a, b, options="-f 4 -m 5 -N 2 -w 1") == ["*", "*"]

    # A router that has no route says so.
    net.routers[1].ip(f"route add unreachable {net.v2.addr[underlay]}")
    *before, last = hops(net.a, b)
    assert before == good[:2] and last.startswith(good[2] + " !")


@cases(tenant=[4, 6])
def test_underlay_port_unreachable_is_not_arrival(lab, tenant):
    net = traced_line(lab)
    net.routers[0].nft("""
        table ip filter {
            chain forward {
                type filter hook forward priority 0
                udp dport 4789 reject with icmp port-unreachable
            }
        }""")
    v1, r1, _ = underlay_hops(net, tenant)
    assert hops(net.a, net.b.addr[tenant]) == [v1, r1, r1 + " !H"]


@cases(encap=["vxlan", "gpe", "geneve"])
def test_unknown_vni_is_reported_by_the_egress(lab, encap):
    net = traced_line(lab, encap=encap)
    lab.allow_log("receive tunnel port not found")
    net.v2.vsctl("set Interface to-v1 options:key=7")
    net.v2.purge()
    v1, r1, v2 = underlay_hops(net)
    assert hops(net.a, net.b.addr[4]) == [v1, r1, v2 + " !H"]


@cases(tenant=[4, 6])
def test_ingress_reports_that_it_has_no_route(lab, tenant):
    net = traced_line(lab)
    lab.allow_log("tunnel routing failed")
    v1 = seen_as(net.v1.addr[4], tenant)
    net.v1.ip("route del default")
    wait_for(lambda: "0.0.0.0/0" not in net.v1.appctl("ovs/route/show"),
             "V1 to lose its route")
    net.v1.purge()
    assert hops(net.a, net.b.addr[tenant]) == [v1, v1 + " !H"]
