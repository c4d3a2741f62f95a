"""The operator's flows rule, looking changes nothing, and the switch keeps
running."""

import craft
from echo_lab import ping
from harness import cases, slow
from mtu import cache, is_too_big, learn, passes
from tenants import OFF, frame, is_error, line, marked, narrow, settle
from tracing import wait_for_answer
from uplinks import Trunked
from vxoam_lab import Line
from vxoam_lab.packet import GENEVE_PORT, GPE_PORT, VXLAN_PORT

ICMP_LIMIT = False
PORTS = {"vxlan": VXLAN_PORT, "gpe": GPE_PORT, "geneve": GENEVE_PORT}


def block(vtep, *matches, bridge="br-phy"):
    vtep.set_flows("priority=0 actions=normal\n" + "\n".join(
        f"priority=1,{match} actions=drop" for match in matches), bridge)


def tunnel_from(address, encap="vxlan"):
    udp = "udp6,ipv6_src" if ":" in address else "udp,nw_src"
    return f"{udp}={address},tp_dst={PORTS[encap]}"


@cases(dict(sender="stock"), dict(sender="vxoam", underlay=6, vlan=True))
def test_drop_holds_for_outer_fragments(lab, sender, underlay=4, vlan=False,
                                        encap="vxlan", layout="tag"):
    """Routers fragment over IPv4, and V1 does over IPv6."""
    options = dict(kind=Trunked, layout=layout) if vlan else {}
    net = line(lab, vteps=[sender, "vxoam"], underlay=underlay, encap=encap,
               tunnel_options=dict(df_default=False), **options)
    narrow(net, "middle", 1300)
    net.warm()
    if sender == "vxoam":
        learn(net.a, net.b.addr[4])
    wire, at_b = net.links[2].ends[0].capture(), net.b.eth0.capture()

    def delivered():
        at_b.clear()
        for _ in range(10):
            wire.clear()
            for size in 100, 1280:
                net.a.eth0.send(frame(net.a, net.b, size, tenant=6))
            wire.wait(lambda p: p.offset)
            settle(net.routers[1], net.v2.addr[underlay])
        return len(at_b.packets(lambda p: p.dport == 9))

    assert delivered() == 20
    match = tunnel_from(net.v1.addr[underlay], encap)
    block(net.v2, f"in_port=eth0,dl_vlan=31,{match}" if vlan else match,
          bridge="br-ex" if layout == "patched" else "br-phy")
    assert delivered() == 0


@slow
@cases(dict(sender="stock", encap="geneve"), dict(sender="stock", encap="gpe"),
       dict(sender="vxoam"), dict(sender="vxoam", underlay=6),
       dict(sender="stock", vlan=True),
       dict(sender="stock", vlan=True, layout="patched"))
def test_drop_holds_for_other_fragments(lab, **options):
    test_drop_holds_for_outer_fragments(lab, **options)


@slow
@cases(mode=["normal", "nx-match"], firewall=["stateless", "conntrack"])
def test_only_allowed_peers_get_fragments_in(lab, mode, firewall):
    """The flows pass all fragments, and whole packets only from V1."""
    net = line(lab, tunnel_options=dict(df_default=False))
    narrow(net, "middle", 1300)
    net.warm()
    learn(net.a, net.b.addr[4])
    v2, at_b = net.v2, net.b.eth0.capture()
    wire = net.links[2].ends[0].capture()
    onward = "ct(table=1)" if firewall == "conntrack" else "resubmit(,1)"
    v2.run(f"ovs-ofctl set-frags br-phy {mode}")

    for allowed, expected in (net.v1.addr[4], 1), ("192.0.2.1", 0):
        v2.set_flows(f"""
            priority=0 actions=normal
            priority=1,in_port=eth0,udp actions={onward}
            table=1,priority=2,{tunnel_from(allowed)} actions=normal
            table=1,priority=1,udp,tp_dst={VXLAN_PORT},ip_frag=no actions=drop
            table=1,priority=0 actions=normal""", "br-phy")
        wire.clear()
        at_b.clear()
        net.a.eth0.send(frame(net.a, net.b, 1280, tenant=6))
        wire.wait(lambda p: p.offset)
        for _ in "fragments", "whole":
            settle(net.routers[1], v2.addr[4])
        assert len(at_b.packets(lambda p: p.dport == 9)) == expected


def test_dropped_underlay_packets_are_not_acted_on(lab):
    net = line(lab)
    narrow(net, "middle")
    net.warm(4)
    wait_for_answer(net.v1, "yes")
    v1, v2, b = net.v1, net.v2, net.b.addr[4]
    at_a, wire = net.a.eth0.capture(), net.links[2].ends[0].capture()

    def probe(ttl):
        packet = craft.patch(craft.udp(net.a.addr[4], b, 100), 8, bytes([ttl]))
        net.a.eth0.send(craft.ethernet(net.a.eth0.mac, net.b.eth0.mac,
                                       marked(packet)))

    block(v1, "icmp,icmp_type=3", "icmp,icmp_type=11")
    net.a.eth0.send(frame(net.a, net.b))
    probe(2)
    settle(net.a, b)
    assert cache(v1) == {} and not at_a.packets(is_error)

    # V2 answers nothing that its flows drop.
    block(v1)
    block(v2, tunnel_from(v1.addr[4]), "udp,tp_dst=3503")
    wire.clear()
    probe(4)
    for mode in "udp", "inband":
        ping(v1, f"mode={mode}", timeout=50)
    wire.wait(lambda p: p.outgoing and p.ttl > 250, 2)
    settle(net.routers[1], v2.addr[4])
    answers = wire.packets(lambda p: p.src == v2.addr[4] and (
        p.quote or 3503 in (p.sport, p.inner and p.inner.sport)))
    assert not answers

    # V1 sends nothing that its flows drop.
    block(v2)
    block(v1, f"udp,nw_dst={v2.addr[4]}")
    wire.clear()
    for mode in "udp", "inband":
        ping(v1, f"mode={mode}", timeout=50)
    settle(v1, v2.addr[4])
    assert not wire.packets(lambda p: p.src == v1.addr[4] and p.dport)


def test_dropped_tenant_packets_are_not_acted_on(lab):
    net = line(lab)
    net.warm(4)
    wait_for_answer(net.v1, "yes")
    b, at_a = net.b.addr[4], net.a.eth0.capture()
    narrow(net, "access", 1300)

    for vtep, ttls in (net.v1, [1, 64]), (net.v2, [4, 64]):
        block(vtep, "udp", bridge="br-int")
        for ttl in ttls:
            packet = craft.patch(craft.udp(net.a.addr[4], b, 1500), 8,
                                 bytes([ttl]))
            net.a.eth0.send(craft.ethernet(net.a.eth0.mac, net.b.eth0.mac,
                                           marked(packet)))
            settle(net.a, b)
            errors = at_a.packets(is_error)
            assert not errors, (vtep, ttl)
        block(vtep, bridge="br-int")


# How an operator can keep errors from a tenant.
FILTERS = {
    "icmp": "priority=1,in_port=to-v2,icmp,icmp_type=3 actions=drop",
    "conntrack": """priority=1,ip actions=ct(commit,table=1)
                    table=1,priority=1,ct_state=+trk+rel actions=drop
                    table=1,priority=0 actions=normal""",
}


@cases(way=list(FILTERS))
def test_dropped_error_finds_no_other_way(lab, way):
    net = line(lab)
    narrow(net, "middle")
    net.v1.set_flows(f"priority=0 actions=normal\n{FILTERS[way]}")
    net.warm(4)
    at_a = net.a.eth0.capture()
    for _ in range(4):
        net.a.eth0.send(frame(net.a, net.b))
        settle(net.a, net.b.addr[4])
    assert cache(net.v1) and not at_a.packets(is_too_big)


@cases(dict(underlay=4, how=""), dict(underlay=6, how="--generate"))
def test_ofproto_trace_sends_nothing(lab, underlay, how):
    net = line(lab, underlay=underlay, encap=None, vxoam=dict(monitor=True))
    v1, v2 = net.vteps
    field = {4: "tun_dst", 6: "tun_ipv6_dst"}[underlay]
    traced = net.routers[1].addr[underlay]
    v1.add_tunnel("vx", "flow", "flow")
    v2.add_tunnel("vx", "flow", 100)

    # The remote comes from the packet, so that no flow names it.
    source = {4: "NXM_OF_IP_DST", 6: "NXM_NX_IPV6_DST"}[underlay]
    ip = {4: "udp,nw_dst", 6: "udp6,ipv6_dst"}[underlay]
    v1.set_flows(f"""
        {ip.split(",")[0]} actions=ct(table=1)
        table=1,{ip.split(",")[0]} \
            actions=move:{source}[]->{field}[],set_tunnel:100,vx""")
    router = net.links[0].ends[1]
    v1.appctl(f"tnl/neigh/set br-phy {router.addr[underlay]} {router.mac}")
    wire = router.capture()

    flow = f"in_port=eth1,{ip}={traced},nw_ttl=64"
    output = v1.appctl(
        f"ofproto/trace-packet-out br-int {flow} resubmit(,1)"
        if how == "packet-out" else f"ofproto/trace br-int {flow} {how}")
    assert "tnl_push" in output

    # A real packet does start probes, to another address.
    real = v2.addr[underlay]
    net.a.eth0.send(craft.ethernet(net.a.eth0.mac, net.b.eth0.mac,
                                   craft.udp(net.a.addr[underlay], real, 100)))
    wire.wait(lambda p: p.dst == real and p.dport == 3503)
    assert not wire.packets(lambda p: p.dst == traced)
    assert traced not in v1.appctl("vxoam/health")


@slow
def test_trace_of_a_packet_out_sends_nothing(lab):
    test_ofproto_trace_sends_nothing(lab, 4, "packet-out")


def test_looking_changes_nothing(lab):
    net = line(lab, vxoam=dict(trace_flag="always"))
    narrow(net, "middle")
    net.warm(4)
    v1, b = net.v1, net.b.addr[4]
    wire = net.links[0].ends[1].capture()
    assert passes(net.a, net.b, b, 1300)
    quote = wire.wait(lambda p: p.length == 1350)[0].ip[:200]
    router = net.links[0].ends[1]
    error = craft.ethernet(router.mac, v1.underlay_mac,
                           craft.too_big(router.addr[4], v1.addr[4], 900,
                                         quote))
    probe = craft.ethernet(net.a.eth0.mac, net.b.eth0.mac, marked(craft.patch(
        craft.udp(net.a.addr[4], b, 100), 8, b"\1")))

    def state():
        return (v1.appctl("vxoam/show"), cache(v1),
                {name: value for name, value
                 in v1.appctl_json("vxoam/stats").items()
                 if name.startswith(("pmtu", "relay", "trace_probes",
                                     "trace_ingress"))})

    before, at_a = state(), net.a.eth0.capture()
    v1.appctl(f"ofproto/trace br-phy in_port=eth0 {error.hex()}")
    for data in probe, frame(net.a, net.b, 1700):
        v1.appctl(f"ofproto/trace br-int in_port=eth1 {data.hex()}")
    v1.appctl("vxoam/health")
    v1.run("ovs-vxoam metrics")
    v1.wait_until_on()
    settle(net.a, b)
    assert state() == before
    assert not at_a.packets(is_error)


def echo(net, tenant=4, size=1500, df=True):
    a, b = net.a.addr[tenant], net.b.addr[tenant]
    packet = craft.icmp(a, b, {4: 8, 6: 128}[tenant], 0, 0,
                        bytes(size - {4: 28, 6: 48}[tenant]))
    if not df:
        packet = craft.ip(a, b, 1, packet[20:], df=False)
    return packet


# Setting an ICMP type makes the slow path run each packet's actions.
REWRITE = {4: "set_field:0->icmp_type", 6: "set_field:129->icmpv6_type"}
OUTPUTS = ["meter:1,REWRITE,to-v2", "REWRITE,to-v2,to-v2",
           "meter:1,REWRITE,clone(to-v2),eth1", "meter:1,REWRITE,group:1",
           "meter:1,REWRITE,ct(commit),to-v2", "meter:1,REWRITE,ct(table=1)",
           "meter:1,REWRITE,output(port=to-v2,max_len=1490)",
           "meter:1,REWRITE,controller,to-v2", "REWRITE,to-v2,resubmit(,2)",
           "meter:1,REWRITE,icmp_error(unreachable),to-v2"]


def metered_line(lab, **options):
    net = line(lab, mtu=1500, **options)
    net.warm()
    net.v1.ofctl("add-meter br-int meter=1,pktps,band=type=drop,rate=100000")
    net.v1.ofctl("add-meter br-int meter=2,pktps,band=type=drop,rate=1")
    net.v1.ofctl("add-group br-int group_id=1,type=select,bucket=to-v2")
    net.v1.ofctl("add-flow br-int table=1,actions=to-v2")
    net.v1.ofctl("add-flow br-int table=2,actions=meter:2,to-v2")
    return net


def test_packet_out_through_the_slow_path(lab, **options):
    net = metered_line(lab, **options)
    at_b = net.b.eth0.capture()
    packets = [(4, echo(net)), (4, echo(net, df=False)), (6, echo(net, 6)),
               (4, echo(net, size=50000, df=False)),
               (4, marked(echo(net))), (4, marked(echo(net, size=100)))]
    for actions in OUTPUTS:
        for tenant, packet in packets:
            data = craft.ethernet(net.a.eth0.mac, net.b.eth0.mac, packet)
            net.v1.run(["ovs-ofctl", "-O", "OpenFlow15", "--timeout=10",
                        "packet-out", "br-int",
                        f"in_port=eth1 packet={data.hex()} actions="
                        + actions.replace("REWRITE", REWRITE[tenant])])
        settle(net.a, net.b.addr[4])
        assert at_b.packets(lambda p: p.length == 100), actions
        assert "max_len" in actions or at_b.packets(lambda p: p.offset)
        at_b.clear()


@slow
@cases(dict(underlay=6), dict(encap="geneve"), dict(encap="gre"))
def test_packet_out_into_other_tunnels(lab, **options):
    test_packet_out_through_the_slow_path(lab, **options)


def test_tenant_packet_through_the_slow_path(lab):
    net = metered_line(lab)
    net.v2.ofctl("add-meter br-int meter=1,pktps,band=type=drop,rate=100000")
    for vtep, out in (net.v1, "to-v2"), (net.v2, "eth1"):
        vtep.set_flows(f"""
            priority=1,icmp,icmp_type=8 \
                actions=meter:1,set_field:1->icmp_code,\
                    {"set_field:2->icmp_code," * (vtep is net.v2)}{out}
            priority=0 actions=normal""")
    b = net.b.addr[4]
    assert learn(net.a, b)[0] == 1450
    narrow(net, "access", 1300)
    net.v2.purge()
    assert learn(net.a, b, 1400)[0] == 1300


def test_show_warns_of_hardware_offload(lab):
    net = Line(lab, vxoam=dict(pmtud=True))
    lab.allow_log(r"\|(netdev_offload\w*|tc|netdev_linux)\|")

    def warns():
        text = "offload" in net.v1.appctl("vxoam/show")
        assert text == ("offload" in str(net.v1.appctl_json("vxoam/show")))
        return text

    assert not warns()
    net.v1.set_config({"hw-offload": True})
    assert warns()
    net.v1.vxoam(**OFF)
    assert not warns()
