"""On delivers what stock delivers, and off is stock."""

import re
import socket

import craft
from echo_lab import counter
from harness import cases, slow
from mtu import passes
from pipelines import NEIGHBORS, both
from tenants import (OFF, ON, Controller, frame, is_error, line, mark, marked,
                     narrow, overhead, settle, stock_ofctl)
from tracing import TOS, marked_ping, wait_for_answer
from uplinks import Trunked
from vxoam_lab import wait_for
from vxoam_lab.traffic import datagram, open_socket, transfer

ICMP_LIMIT = False
# V2's actions for an echo request, and the controller's options.
PACKET_INS = {
    "plain": ("controller,eth1", "-O OpenFlow13"),
    "nxt": ("controller,eth1", "-O OpenFlow10 -P nxt_packet_in"),
    "conntrack": ("ct(table=1)", "-O OpenFlow15"),
    "pause": ("controller(pause),eth1", "-O OpenFlow13 -P nxt_packet_in2"),
    "expired": ("clone(set_field:1->nw_ttl,dec_ttl),eth1", "-O OpenFlow12"),
    "group": ("group:1", "-O OpenFlow13"),
    "action-set": ("eth1,write_actions(controller)", "-O OpenFlow13"),
}


@cases(dict(encap="vxlan", way="plain"), dict(encap="geneve", way="pause"))
def test_stock_controller_reads_a_marked_packet(lab, encap, way):
    net = line(lab, encap=encap)
    net.warm(4)
    wait_for_answer(net.v1, "yes")
    actions, options = PACKET_INS[way]
    net.v2.ofctl("add-group br-int "
                 "group_id=1,type=all,bucket=controller,bucket=eth1")
    net.v2.set_flows(f"""
        priority=1,icmp,icmp_type=8 actions={actions}
        priority=0 actions=normal
        table=1 actions=controller,eth1""")
    arguments = {"pause": "resume", "expired": "invalid_ttl"}.get(way, "")
    controller = Controller(net.v2, options, arguments)

    settle(net.a, net.b.addr[4])
    answered = marked_ping(net, 10)
    output = controller.wait(f"nw_tos={TOS}")
    assert "error" not in output and f"nw_tos={TOS}" in output
    plain, traced = re.findall(r"PACKET_IN.*total_len=\d+ (\S+)", output)
    assert traced == plain
    assert answered


@slow
@cases(encap=["vxlan", "gpe", "geneve"], way=list(PACKET_INS))
def test_stock_controller_in_other_ways(lab, encap, way):
    test_stock_controller_reads_a_marked_packet(lab, encap, way)


def test_flows_that_know_only_oam_pass_a_marked_packet(lab):
    net = line(lab)
    net.warm(4)
    wait_for_answer(net.v1, "yes")
    for flows in ["tun_flags=0 actions=eth1", "tun_flags=-oam actions=eth1",
                  """actions=move:NXM_NX_TUN_FLAGS[]->NXM_NX_REG0[0],\
                         resubmit(,1)
                     table=1,reg0=0 actions=eth1""",
                  "actions=learn(table=1,NXM_NX_TUN_FLAGS[]),eth1"]:
        net.v2.run(f"{stock_ofctl(lab)} --bundle replace-flows br-int -",
                   stdin=f"""in_port=eth1 actions=to-v1
                             in_port=to-v1,{flows}\n""")
        net.v2.purge()
        assert marked_ping(net, 10), flows
        assert "error" not in net.v2.output(
            f"{stock_ofctl(lab)} dump-flows br-int")


@cases(dict(peer="vxoam", underlay=6), dict(peer="stock", underlay=6),
       dict(peer="linux", underlay=6),
       dict(peer="vxoam", underlay=4, encap="geneve"))
def test_marked_traffic_fits_where_stock_does(lab, peer, underlay,
                                              encap="vxlan", pmtud=False,
                                              place="middle", **options):
    """One link of the underlay has not a byte to spare."""
    net = line(lab, vteps=["vxoam", peer], underlay=underlay, encap=encap,
               vxoam=dict(pmtud=pmtud), **options)
    narrow(net, place, 1500 + overhead(encap, underlay))
    net.warm()
    if encap != "gre":
        wait_for_answer(net.v1, "yes" if peer == "vxoam" else "no")
    at_a, at_b = net.a.eth0.capture(), net.b.eth0.capture()
    for host in net.hosts:
        mark(host)

    for tenant, b in net.b.addr.items():
        assert transfer(net.a, net.b, b, 300000, timeout=10)
        assert passes(net.a, net.b, b, 1500)

        # Nothing but the TTL may change, and nothing may be added.
        for length in 61, 600, 1499:
            packet = marked(craft.udp(net.a.addr[tenant], b, length, dport=7))
            at_b.clear()
            net.a.eth0.send(craft.ethernet(net.a.eth0.mac, net.b.eth0.mac,
                                           packet))
            got, = at_b.wait(lambda p: p.dport == 7, timeout=10)
            assert len(got.data) == 14 + length and got.checksums_ok()
            assert packet.endswith(got.l4) and got.tos == TOS
    assert not at_a.packets(lambda p: p.mtu)


@slow
@cases(*(dict(peer=peer, encap=encap) for peer in ("vxoam", "stock")
         for encap in ("gpe", "geneve", "gre")),
       dict(peer="vxoam", pmtud=True, encap="geneve"),
       dict(peer="linux", pmtud=True),
       dict(peer="vxoam", place="uplink", encap="geneve"),
       dict(peer="vxoam", tunnel_options=dict(tos="inherit", ttl="inherit")),
       dict(peer="vxoam", tunnel_options=dict(csum=True), tso=True),
       dict(peer="stock", tunnel_options=dict(csum=True)), underlay=[4, 6])
def test_marked_traffic_fits_other_tunnels(lab, **options):
    test_marked_traffic_fits_where_stock_does(lab, **options)


@slow
@cases(dict(trace=False), dict(trace_vnis="5"), dict(bare_flag="trace"),
       dict(trace=False, alert=True), encap=["vxlan", "geneve"])
def test_marked_traffic_reaches_a_tunnel_that_does_not_trace(lab, encap,
                                                             **keys):
    """V2 takes the flag, but from V1 only in another VNI."""
    net = line(lab, encap=encap)
    for vtep, peer in net.vteps, net.vteps[::-1]:
        vtep.add_tunnel("other", peer.addr[4], 5, encap)
        vtep.vsctl("set Port other tag=5 -- set Port eth1 tag=1 -- "
                   f"set Port to-{peer} tag=1")
    net.v2.vxoam("to-v1", **keys)
    net.v2.purge()
    net.v1.vxoam(trace_flag="always")
    net.v1.purge()
    net.warm()
    mark(net.a)
    for b in net.b.addr.values():
        assert transfer(net.a, net.b, b, 300000, timeout=10)


@slow
@cases(peer=["vxoam", "stock"], encap=["vxlan", "geneve"])
def test_marked_fragments_pass_a_firewall(lab, peer, encap):
    net = line(lab, vteps=["vxoam", peer], encap=encap)
    for vtep in net.vteps:
        vtep.set_flows(NEIGHBORS + both("""
            priority=1,IP actions=ct(commit,table=1)
            table=1,IP,ct_state=+trk-inv actions=normal"""))
    net.warm()
    wait_for_answer(net.v1, "yes" if peer == "vxoam" else "no")
    mark(net.a)
    for b in net.b.addr.values():
        assert datagram(net.a, net.b, b, 4000, timeout=10)


@slow
@cases(underlay=[4, 6])
def test_hosts_own_traffic_between_vteps_passes(lab, underlay):
    net = line(lab, Trunked, underlay=underlay)
    narrow(net, "middle")
    net.warm()
    v2 = net.v2.addr[underlay]
    assert transfer(net.v1, net.v2, v2)
    assert datagram(net.v1, net.v2, v2, 8000, timeout=10)


def test_marked_packet_keeps_a_ttl_of_255(lab):
    """BGP and BFD can insist on that TTL (RFC 5082)."""
    net = line(lab)
    net.warm()
    wait_for_answer(net.v1, "yes")
    at_b = net.b.eth0.capture()
    for b in net.b.addr.values():
        assert net.a.ping(b, timeout=10, options=f"-t 255 -Q {TOS}")
    assert [p.ttl for p in at_b.packets(
        lambda p: p.tos == TOS and not p.outgoing)] == [255, 255]


@cases(errors=["sent", "filtered"])
def test_underlay_still_fragments_without_df_default(lab, errors):
    """Stock Open vSwitch leaves DF clear, and Linux reassembles."""
    net = line(lab, vteps=["vxoam", "linux"],
               tunnel_options=dict(df_default=False))
    narrow(net, "middle")
    if errors == "filtered":
        net.links[0].drop("icmp type destination-unreachable")
    net.warm()
    for b in net.b.addr.values():
        net.v1.appctl("vxoam/pmtu/flush")
        for _ in "first", "again":
            assert passes(net.a, net.b, b, 1500)


def third_vtep(net, fault):
    """Makes V3 a place where A's packets for B get no further."""
    lab, v3 = net.lab, net.vteps[2]
    if fault == "no-mac":
        v3.set_flows(f"""
            priority=1,dl_dst={net.c.eth0.mac} actions=eth1
            priority=1,in_port=eth1 actions=to-v1""")
    elif fault == "no-port":
        v3.vsctl("del-port eth1")
    elif fault == "no-vni":
        lab.allow_log("receive tunnel port not found")
        v3.vsctl("set Interface to-v1 options:key=999")
    elif fault == "no-vxlan":
        v3.ip("link del vxlan100")
    elif fault == "no-route":
        net.routers[0].nft(f"""table inet refuse {{ chain on {{
            type filter hook forward priority 0
            {"ip" if net.family == 4 else "ip6"} daddr {v3.addr[net.family]} \
                meta l4proto udp reject with icmpx host-unreachable
        }}; }}""")
    if fault != "no-vxlan":
        v3.purge()


FLOODS = {"outputs": "to-v3,to-v2",
          "conntrack": "clone(ct(table=1)),clone(ct(table=2))"}


@cases(dict(fault="no-mac"), dict(fault="no-vxlan"),
       dict(fault="no-route", flood="conntrack"))
def test_flooded_marked_packet_draws_no_error(lab, fault, flood="outputs",
                                              tenant=4, **options):
    third = "linux" if fault == "no-vxlan" else "vxoam"
    net = line(lab, vteps=["vxoam", "vxoam", third], **options)
    net.warm(tenant)
    wait_for(lambda: counter(net.v1, "trace_peer_yes") > (third == "vxoam"),
             "the peers to answer")
    net.v1.set_flows(f"""
        priority=2,in_port=eth1,ip actions={FLOODS[flood]}
        priority=2,in_port=eth1,ipv6 actions={FLOODS[flood]}
        priority=1,in_port=eth1 actions=to-v2
        priority=0 actions=eth1
        table=1 actions=to-v3
        table=2 actions=to-v2""")
    third_vtep(net, fault)
    mark(net.a)
    b, at_a = net.b.addr[tenant], net.a.eth0.capture()

    assert passes(net.a, net.b, b, 100)
    with open_socket(net.b, b, socket.SOCK_STREAM) as listener:
        listener.bind((b, 80))
        listener.listen(20)
        failures = []
        for _ in range(20):
            with open_socket(net.a, b, socket.SOCK_STREAM) as client:
                failures += filter(None, [client.connect_ex((b, 80))])
        assert not failures

    settle(net.v1, net.vteps[2].addr[net.family])
    settle(net.a, b)
    errors = at_a.packets(is_error)
    assert not errors


@slow
@cases(dict(), dict(tenant=6, underlay=6), dict(flood="conntrack"),
       fault=["no-mac", "no-port", "no-vni", "no-vxlan", "no-route"])
def test_other_floods_draw_no_error(lab, **options):
    test_flooded_marked_packet_draws_no_error(lab, **options)


def datapath_flows(net):
    """Has V2 take a datagram with each of some flows, and returns the
    datapath flow and the trace of each."""
    v2, result = net.v2, []
    net.warm(4)
    at_b = net.b.eth0.capture()
    for flow in ["tun_flags=0 actions=eth1", "tun_flags=-oam actions=eth1",
                 "actions=set_field:0->tun_flags,eth1,in_port",
                 "actions=learn(table=1,NXM_NX_TUN_FLAGS[]),eth1"]:
        v2.set_flows(f"""priority=1,in_port=to-v1,udp,{flow}
                         priority=0 actions=normal""")
        at_b.clear()
        net.a.eth0.send(frame(net.a, net.b, 100))
        at_b.wait(lambda p: p.dport == 9)
        dump = v2.appctl("dpctl/dump-flows --names -m")
        result += [re.sub(r"ufid:\S+|packets:.*used:\S+|dp-extra-info.*", "",
                          flow)
                   for flow in dump.splitlines()
                   if "tunnel(" in flow and "proto=17" in flow
                   and "dst=10.0.0.2" in flow]
        result += re.findall("Megaflow.*", v2.appctl(
            "ofproto/trace br-int in_port=to-v1,udp,tun_id=100,"
            f"tun_src={net.v1.addr[4]},tun_dst={v2.addr[4]}"))
    assert len(result) == 8
    return result


@cases(dict(encap="vxlan", was_on=False), dict(encap="geneve", was_on=True))
def test_off_has_the_datapath_flows_of_stock(lab, encap, was_on):
    net = line(lab, encap=encap, vteps=["stock", "stock"])
    expected = datapath_flows(net)
    features = net.v2.ofctl("dump-table-features br-int")
    net.v2.restart(stock=False)
    if was_on:
        net.v2.vxoam(**ON)
        net.warm(4)
        net.v2.vxoam(**OFF)
        net.v2.wait_until_on()
    for flow, stock in zip(datapath_flows(net), expected):
        assert flow == stock
    assert net.v2.output([stock_ofctl(lab), "-O", "OpenFlow15",
                          "dump-table-features", "br-int"]) == features
