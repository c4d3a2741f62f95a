"""The responder, questioned by a client that shares no code with it.

    C ==== R1 ==== V2 -- B        C is a plain Linux host
"""

import itertools
import time

from echo_client import (DDMAP, ERRORED, FLAG_N, FLAG_T, NO_REPLY, NTP_EPOCH,
                         PAD, REPLY, REPLY_TOS, Client, any_router, ddmap,
                         l2_vn, l3_vn, mask, prefix, target, tlv)
from echo_lab import counter, wait_counter
from harness import cases
from vxoam_lab import Host, Router, Vtep, wait_for
from vxoam_lab.routing import add_routes

TRACE_FLAG = 64508
YES, NO = (103, 0), (104, 2)


class Net:
    def __init__(self, lab, underlay=4, mode="udp", key=100, remote=None):
        self.c, self.r1 = Host(lab, "c"), Router(lab, "r1")
        self.v2, self.b = Vtep(lab, "v2"), Host(lab, "b")
        add_routes([lab.link(self.c, self.r1, families=(underlay,)),
                    lab.link(self.r1, self.v2, families=(underlay,))])
        lab.link(self.b, self.v2)
        self.b.eth0.add_address("10.0.0.2/24")
        self.v2.add_tunnel("to-c", remote or self.c.addr[underlay], key)
        self.v2.vxoam(echo=True)
        lab.start()

        self.address = self.v2.addr[underlay]
        self.own = prefix(self.address)
        self.client = Client(self.c.socket, self.address,
                             100 if mode == "inband" else None)

    def verdict(self, *targets):
        return self.client.ask(target(self.own, *targets)).verdict

    def speak(self, host):
        """Has 'host' send a frame, from which NORMAL learns its MAC."""
        host.eth0.send(bytes.fromhex("ffffffffffff"
                                     + host.eth0.mac.replace(":", "")
                                     + "88b5") + bytes(46))
        wait_for(lambda: host.eth0.mac in self.v2.appctl("fdb/show br-int"),
                 f"{host}'s MAC to be learned")


@cases(underlay=[4, 6], mode=["udp", "inband"])
def test_every_return_code(lab, underlay, mode):
    net = Net(lab, underlay, mode)
    ask, own = net.client.ask, net.own
    other = net.r1.addr[underlay]

    before = time.time()
    reply = ask(target(own))
    assert (reply.verdict, reply.mode, reply.tlvs) == (YES, 12, [])
    assert (reply.source, reply.ttl) == (net.address, 254)
    assert reply.in_band == (mode == "inband")
    assert before - 1 < reply.received / 2**32 - NTP_EPOCH < time.time() + 1

    assert ask(target(prefix(other))).verdict == (104, 1)
    assert ask(target(l2_vn(100))).verdict == YES
    assert net.verdict(l2_vn(100), l3_vn(100)) == YES
    assert net.verdict(l2_vn(100), l3_vn(101), l2_vn(102)) == (104, 3)
    assert net.verdict(tlv(40000, b"skip"), l2_vn(101)) == (104, 3)

    for mapping, verdict in [(ddmap(net.address, net.address), YES),
                             (ddmap(net.address), YES),
                             (any_router(underlay), YES),
                             (ddmap(other, net.address), (105, 0)),
                             (ddmap(net.address, other), (105, 0)),
                             (ddmap(other), (105, 0))]:
        reply = ask(target(own) + mapping)
        assert (reply.verdict, reply.tlvs) == (verdict, [])
    assert ask(target(own, l2_vn(5)) + ddmap(other)).verdict == NO

    # Only the offenders come back.
    strange, mpls = tlv(77, b"odd"), ddmap(other, flags=0)
    for tlvs, errored in [(target(own) + strange + tlv(40000, b""), strange),
                          (target(own, strange), target(strange)),
                          (target(l2_vn(5)) + mpls + strange, mpls + strange)]:
        reply = ask(tlvs)
        assert (reply.verdict, reply.tlvs) == ((102, 0), [(ERRORED, errored)])

    for tlvs in [b"", target(), target(own) * 2, target(own)[:-1],
                 target(own) + b"\0\0", target(tlv(1, b"\1\2\3\4\x21")),
                 target(tlv(3, bytes(5))), target(own) + tlv(PAD, b""),
                 target(own) + any_router(underlay) * 2,
                 target(own) + tlv(DDMAP, bytes([0, 0, 1, 4])),
                 target(own) + any_router(underlay, mask(11, 65536, bytes(4))),
                 target(own) + strange + tlv(REPLY_TOS, b"x"),
                 target(*[l2_vn(100)] * 3) + b"\0\x65\xff\xff"]:
        reply = ask(tlvs)
        assert (reply.verdict, reply.tlvs) == ((101, 0), []), tlvs.hex()
    assert ask(target(own), version=2).verdict == (101, 0)
    assert ask(target(own), mode=2).verdict == (101, 0)


@cases(underlay=[4, 6], mode=["udp", "inband"])
def test_pad_reply_tos_and_silence(lab, underlay, mode):
    net = Net(lab, underlay, mode)
    client, plain = net.client, target(net.own)

    padding = b"\2" + bytes(range(250))
    assert client.ask(plain + tlv(PAD, padding)).tlvs == [(PAD, padding)]
    assert client.ask(plain + tlv(PAD, b"\1" + padding)).tlvs == []
    assert client.ask(plain + tlv(REPLY_TOS, b"\xb8\0\0\0")).tos == 0xb8

    # ask() fails if the next reply is not to its own request.
    for message in [client.message(plain, mode=NO_REPLY),
                    client.message(b"junk", mode=NO_REPLY),
                    client.message(plain, flags=FLAG_N | FLAG_T),
                    client.message(plain, flags=0),
                    client.message(plain, kind=1),
                    client.message(plain, kind=REPLY),
                    client.message(b"")[:31]]:
        client.send(message)
    assert client.ask(plain, ttl=2, flags=FLAG_N | FLAG_T).verdict == YES
    assert [counter(net.v2, name) for name in (
        "echo_no_reply_wanted", "echo_drop_not_echo", "echo_drop_stray_reply")
    ] == [3, 3, 1]


@cases(mode=["udp", "inband"])
def test_only_allowed_sources_are_answered(lab, mode):
    net = Net(lab, mode=mode)
    stranger = Client(net.r1.socket, net.address, net.client.vni)

    def is_refused(client, name, count):
        client.send(client.message(target(net.own)))
        wait_counter(net.v2, name, count)
        return not client.receive(0)

    assert is_refused(stranger, "echo_drop_not_allowed", 1)
    net.v2.vxoam(allow="198.18.2.0/24")
    assert is_refused(net.client, "echo_drop_not_allowed", 2)

    # With no tunnel of its own, it hears of any.
    assert stranger.ask(target(net.own, l2_vn(100))).verdict == YES
    assert stranger.ask(target(net.own, l2_vn(101))).verdict == NO

    net.v2.vxoam("to-c", allow="198.18.0.0/15")
    assert net.verdict() == YES
    net.v2.vxoam("to-c", echo=False)
    assert is_refused(net.client, "echo_drop_off", 1)
    assert counter(net.v2, "echo_reply_sent") == 3


def test_tenants_are_never_answered(lab):
    net = Net(lab)
    net.v2.ip("address add 10.0.0.9/24 dev br-int", "link set br-int up")
    net.v2.vxoam(allow="0.0.0.0/0")
    net.b.ip("route add default via 10.0.0.9")
    net.b.reach("10.0.0.9")
    wire = net.b.eth0.capture()

    # The host's "port unreachable" shows that the module let them be.
    for count, address in enumerate(["10.0.0.9", net.address], 1):
        tenant = Client(net.b.socket, address)
        tenant.send(tenant.message(target(prefix(address))))
        wire.wait(lambda p: p.quote and p.quote.dport == 3503, count)

    net.v2.ofctl("add-flow br-int udp,tp_dst=3503,actions=vxoam")
    net.v2.appctl("revalidator/purge")
    tenant.send(tenant.message(target(net.own)))
    wait_counter(net.v2, "echo_drop_tenant", 1)
    assert counter(net.v2, "echo_reply_sent") == 0


@cases(dict(mode="udp", bridge="br-phy", match="udp,tp_dst=3503"),
       dict(mode="inband", bridge="br-int", match="tun_flags=+oam"))
def test_action_needs_no_key(lab, mode, bridge, match):
    net = Net(lab, mode=mode)
    net.v2.vxoam(echo=None)
    net.v2.set_flows(f"priority=9,{match},actions=vxoam\n"
                     "priority=0,actions=NORMAL", bridge)
    net.v2.wait_until_on()
    assert net.verdict(l2_vn(100)) == YES


def test_rate_limit_spares_other_peers(lab):
    net = Net(lab)
    net.v2.vxoam(rate=10, allow="198.18.0.0/15")
    start = time.monotonic()
    for sent in range(1, 201):
        net.client.send(net.client.message(target(net.own)))
        if sent % 50 == 0:          # More could overrun a socket's buffer.
            wait_counter(net.v2, "echo_request_received", sent)
    seconds = int(time.monotonic() - start) + 2

    answered = counter(net.v2, "echo_reply_sent")
    assert 0 < answered <= 10 * seconds
    assert counter(net.v2, "echo_drop_rate_limit") == 200 - answered
    assert Client(net.r1.socket, net.address).ask(
        target(net.own)).verdict == YES


def test_trace_flag_question(lab):
    net = Net(lab)
    question = tlv(TRACE_FLAG, bytes(4))

    def ask():
        reply = net.client.ask(target(net.own, l2_vn(5)) + question, ttl=50)
        return reply.verdict, reply.tlvs, bool(reply.received)

    assert ask() == (NO, [(TRACE_FLAG, bytes([0, 49, 0, 0]))], True)
    net.v2.vxoam(trace=True)
    yes = [(TRACE_FLAG, bytes([1, 49, 0, 0]))]
    assert ask() == (NO, yes, True)

    # With echo off it learns nothing else, and nothing else is answered.
    net.v2.vxoam(echo=None)
    net.client.send(net.client.message(target(net.own)))
    assert ask() == ((100, 0), yes, False)
    net.v2.vxoam(trace=None)
    net.v2.set_flows("actions=copy_tunnel_ttl_in,NORMAL")
    assert ask() == ((100, 0), yes, False)


def test_mac_must_be_learned_in_the_vnis_own_vlan(lab):
    net = Net(lab)
    d = Host(lab, "d")
    lab.link(d, net.v2)
    lab.link(Host(lab, "span"), net.v2)
    net.v2.add_tunnel("to-c-200", net.c.addr[4], 200)
    lab.start()
    net.v2.vsctl("set Port to-c tag=1 -- set Port eth1 tag=1 -- "
                 "set Port to-c-200 tag=2 -- set Port eth2 tag=2 -- "
                 "--id=@p get Port eth3 -- --id=@m create Mirror name=m "
                 "select-all=true output-port=@p -- "
                 "set Bridge br-int mirrors=@m")
    net.speak(net.b)
    net.speak(d)
    net.v2.appctl("fdb/add br-int to-c-200 1 02:00:00:00:aa:aa")

    assert [net.verdict(l2_vn(vni, host.eth0.mac))
            for vni in (100, 200) for host in (net.b, d)] == [YES, NO, NO, YES]
    assert net.verdict(l2_vn(100, "02:00:00:00:aa:aa")) == NO
    assert net.verdict(l2_vn(100, "ff:ff:ff:ff:ff:ff")) == NO

    # Asking leaves no trace.
    assert "02:76:78" not in net.v2.appctl("fdb/show br-int")
    net.v2.vsctl("del-port eth1")
    assert net.verdict(l2_vn(100, net.b.eth0.mac)) == NO


def test_keys_and_remotes_from_flows(lab):
    net = Net(lab, key="flow", remote="flow")
    mac = net.b.eth0.mac
    net.v2.set_flows(f"""
        in_port=eth1 actions=set_field:{net.c.addr[4]}->tun_dst,output:to-c
        tun_id=0x100/0xff00,arp actions=output:eth1
        tun_id=7,dl_dst={mac} actions=output:eth1
        tun_id=7,dl_dst=02:00:00:00:aa:aa actions=IN_PORT
        tun_id=8 actions=drop
        tun_id=9,ip,nw_dst=10.9.0.0/16 actions=ct(table=1)
        tun_id=10,dl_dst=02:00:00:00:00:fe actions=goto_table:2
        table=1,ct_state=+trk+new actions=output:eth1
        table=2,ipv6,ipv6_dst=fd00:a::/64 actions=dec_ttl,output:eth1""")

    assert [net.verdict(l2_vn(vni)) for vni in (7, 9, 0x105, 8, 6)] == [
        YES, YES, YES, NO, NO]
    assert [net.verdict(l2_vn(*asked)) for asked in [
        (7, mac), (7, "02:00:00:00:aa:aa"), (9, mac), (0x105, mac)]
    ] == [YES, NO, NO, NO]
    assert [net.verdict(l3_vn(*asked)) for asked in [
        (9, "10.9.1.1"), (9, "10.9.0.0/16"), (10, "fd00:a::5"),
        (9, "10.8.0.0/15"), (9, "10.8.0.1"), (7, "10.9.1.1"), (10, "fd00::5")]
    ] == [YES] * 3 + [NO] * 4
    assert "n_packets=0" in net.v2.ofctl("dump-flows br-int table=1")

    net.v2.ofctl("del-flows br-int tun_id=7")
    assert net.verdict(l2_vn(7)) == NO


def test_answers_catch_up_with_a_large_table(lab):
    """Requests do not have each change of the flows indexed at once."""
    net = Net(lab, key="flow")
    flow = "tun_id={},dl_dst=02:00:00:00:aa:aa actions=output:eth1\n".format
    net.v2.set_flows("".join(map(flow, range(1, 20000))))
    new_vnis = itertools.count(20000)

    def lags():
        assert net.verdict(l2_vn(1)) == YES
        net.v2.ofctl("add-flows br-int -", flow(next(new_vnis)))
        assert net.verdict(l2_vn(1)) == YES
        return counter(net.v2, "flow_index_stale")

    wait_for(lags, "a request to meet an old index")
    unused = next(new_vnis)
    wait_for(lambda: net.verdict(l2_vn(unused - 1)) == YES, "the last VNI")
    assert net.verdict(l2_vn(unused)) == NO


@cases(fallback=["NORMAL", "FLOOD"])
def test_flows_single_out_what_would_be_flooded_anyway(lab, fallback):
    net = Net(lab)
    net.v2.ip("link set br-int up")
    net.v2.set_flows(f"""
        priority=2,dl_dst=02:00:00:00:aa:aa actions=output:eth1
        priority=1,ip,nw_dst=10.9.0.0/16 actions=output:eth1
        priority=0 actions={fallback}""")
    assert [net.verdict(asked) for asked in (
        l2_vn(100, "02:00:00:00:aa:aa"), l3_vn(100, "10.9.0.0/24"),
        l2_vn(100, "02:00:00:00:aa:ab"), l3_vn(100, "10.8.0.0/15"))
    ] == [YES, YES, NO, NO]


def test_pipeline_that_copies_the_vni_as_ovn_does(lab):
    net = Net(lab, key="flow")
    mac, far = net.b.eth0.mac, "02:00:00:00:aa:aa"
    net.v2.set_flows(f"""
        in_port=to-c actions=move:tun_id[0..23]->metadata[0..23],resubmit(,9)
        table=5,metadata=3,dl_dst={mac} actions=set_field:1->reg15,resubmit(,9)
        table=5,metadata=3,dl_dst={far} actions=set_field:2->reg15,resubmit(,9)
        table=9,metadata=3,reg15=1 actions=output:eth1
        table=9,metadata=3,reg15=2 actions=output:to-c""")

    assert [net.verdict(l2_vn(*asked)) for asked in [
        (3,), (3, mac), (4,), (3, far), (4, mac)]] == [YES] * 2 + [NO] * 3


def test_switch_as_a_host_in_the_virtual_network(lab):
    net = Net(lab)
    net.v2.vsctl("add-port br-int gw -- set Interface gw type=internal "
                 r'mac=\"02:00:00:00:00:77\"')
    net.v2.ip("address add 10.0.0.9/24 dev gw", "link set gw up")
    wait_for(lambda: net.verdict(l3_vn(100, "10.0.0.9")) == YES, "gw's IP")
    assert net.verdict(l3_vn(100, "10.0.0.8")) == NO
    assert net.verdict(l2_vn(100, "02:00:00:00:00:77")) == YES
