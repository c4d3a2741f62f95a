"""Transit hops: ovs-vxoam-transit, and a bridge that routes by flows.

    C ==== L ==== S1..Sn         C is a plain Linux host
"""

from pathlib import Path

from echo_client import (ERRORED, LABEL_MASK, PAD, PORT_MASK, Client,
                         any_router, ddmap, l2_vn, mask, prefix, target, tlv)
from echo_lab import (ECHO, TRANSIT, UNDERLAY, counter, hop_list, is_request,
                      ping, start_transit, trace, wait_counter)
from harness import cases, require_kernel_ports
from vxoam_lab import Host, Line, Router, Switch, Vtep, wait_for
from vxoam_lab.routing import add_routes
from vxoam_lab.traffic import transfer

ICMP_LIMIT = False
FAR = {4: "198.19.9.9", 6: "2001:db8:ffff::9"}
NOWHERE = {4: "198.19.8.8", 6: "2001:db8:eeee::8"}


class Net:
    """L has a route to FAR through each of its n neighbors."""

    def __init__(self, lab, family=4, mode="udp", n=4, options=""):
        self.c, self.leaf = Host(lab, "c"), Router(lab, "l")
        add_routes([lab.link(self.c, self.leaf, families=(family,))])
        link = lab.link(self.leaf, Host(lab, "s"), 1400, (family,))
        first = link.ends[1].addr[family]
        self.gateways = [f"{first[:-1]}{10 + i}" for i in range(n)]
        self.leaf.ip(f"route add {FAR[family]} "
                     + " ".join(f"nexthop via {g}" for g in self.gateways))
        lab.start()
        start_transit(self.leaf, options=options)

        self.address = self.leaf.addr[family]
        self.far = target(prefix(FAR[family]))
        self.client = Client(self.c.socket, FAR[family],
                             100 if mode == "inband" else None)

    def ask(self, tlvs):
        return self.client.ask(tlvs, ttl=1)


@cases(underlay=[4, 6], mode=["udp", "inband"])
def test_every_return_code(lab, underlay, mode):
    net = Net(lab, underlay, mode)
    far = prefix(FAR[underlay])

    reply = net.ask(net.far)
    assert (reply.verdict, reply.source) == ((108, 0), net.address)
    assert (reply.ttl, reply.in_band) == (255, False)
    assert sorted((h.address, h.mtu, h.flags, h.mask_type)
                  for h in reply.next_hops) == [(g, 1400, 4, None)
                                                for g in net.gateways]

    # Only the first target is a transit hop's business.
    odd = tlv(77, b"odd")
    assert net.ask(target(far, l2_vn(5), odd)).verdict == (108, 0)
    for first in odd, l2_vn(100):
        reply = net.ask(target(first, far))
        assert (reply.code, reply.tlvs) == (102, [(ERRORED, target(first))])
    assert net.ask(target(prefix(NOWHERE[underlay]))).verdict == (104, 1)
    assert net.ask(net.far * 2).verdict == (101, 0)

    other_side = net.leaf.interfaces[1].addr[underlay]
    for mapping, code in [(ddmap(net.address, net.address), 108),
                          (ddmap(other_side, net.address), 108),
                          (ddmap(other_side), 108),
                          (ddmap({4: "127.0.0.1", 6: "::1"}[underlay]), 108),
                          (ddmap(other_side, other_side), 105),
                          (ddmap(net.gateways[0]), 105)]:
        assert net.ask(net.far + mapping).code == code

    for empty in mask(0, 0, b""), mask(PORT_MASK, 64, bytes(4)), mask(
            8, 64, b"\xff" * 4):
        reply = net.ask(net.far + any_router(underlay, empty))
        assert [h.mask_type for h in reply.next_hops] == [0] * 4


def test_masks_are_subsets_of_the_offer(lab):
    net = Net(lab)
    offer = mask(PORT_MASK, 32704, b"\x55" * 8)
    hops = net.ask(net.far + any_router(4, offer)).next_hops
    assert sorted(port for hop in hops for port in hop.values) == list(
        range(32705, 32768, 2))
    assert {hop.mask_type for hop in hops} == {PORT_MASK}

    labels = mask(LABEL_MASK, 64, b"\xff" * 4)
    assert [hop.mask_type for hop in net.ask(
        net.far + any_router(4, labels)).next_hops] == [0] * 4


@cases(underlay=[4, 6], compat=[1, 0])
def test_route_through_a_group_of_next_hop_objects(lab, underlay, compat):
    """Routing daemons make these.  Without 'compat', Linux leaves a group's
    members out of the route."""
    net = Net(lab, underlay)
    net.leaf.sysctl("ipv4/nexthop_compat_mode", compat)
    net.leaf.sysctl(f"ipv{underlay}/fib_multipath_hash_policy", 1)
    net.leaf.ip(*(f"nexthop add id {n} via {gateway} dev eth1"
                  for n, gateway in enumerate(net.gateways, 1)),
                "nexthop add id 9 group 1/2/3/4",
                f"route replace {FAR[underlay]} nhid 9")
    hops = net.ask(net.far).next_hops
    assert sorted((h.address, h.mtu) for h in hops) == [
        (gateway, 1400) for gateway in net.gateways]

    net.leaf.ip(f"route replace {FAR[underlay]} nhid 2")
    assert [h.address for h in net.ask(net.far).next_hops] == net.gateways[1:2]


@cases(n=[16, 60])
def test_reply_size_is_bounded(lab, n):
    net = Net(lab, n=n)
    reply = net.ask(net.far)
    assert 16 <= len(reply.next_hops) <= n
    assert 28 + reply.size <= 8 * (28 + 32 + len(net.far))

    reply = net.ask(net.far + any_router(4, mask(PORT_MASK, 8192,
                                                 b"\xff" * 1024))
                    + tlv(PAD, b"\2" + bytes(99)))
    assert 28 + reply.size <= 1280
    ports = sorted(port for hop in reply.next_hops for port in hop.values)
    assert ports == list(range(8192, 8192 + len(ports))) and len(ports) >= 32
    assert counter(net.leaf, "echo_reply_cut", TRANSIT)


def test_request_for_the_router_itself(lab):
    net = Net(lab)
    client = Client(net.c.socket, net.address)
    assert client.ask(target(prefix(net.address))).verdict == (103, 0)
    assert client.ask(target(prefix(net.address), l2_vn(1))).verdict == (104,
                                                                         2)


def test_allow_list_and_rate_limit(lab):
    net = Net(lab, options="--rate=5")
    for _ in range(100):
        net.client.send(net.client.message(net.far), ttl=1)
    wait_counter(net.leaf, "echo_request_received", 100, TRANSIT)
    answered = counter(net.leaf, "echo_reply_sent", TRANSIT)
    assert 0 < answered < 100
    assert counter(net.leaf, "echo_drop_rate_limit", TRANSIT) == 100 - answered

    net.c.ip("address add 192.0.2.1/32 dev eth0",
             f"route add {FAR[4]} via {net.address} src 192.0.2.1")
    net.client.send(net.client.message(net.far), ttl=1)
    wait_counter(net.leaf, "echo_drop_not_allowed", 1, TRANSIT)
    assert counter(net.leaf, "echo_reply_sent", TRANSIT) == answered


@cases(underlay=[4, 6])
def test_daemon_sees_only_oam_packets(lab, underlay):
    net = Line(lab, underlay=underlay, mtu=1600, vxoam=ECHO)
    router = net.routers[0]
    start_transit(router)

    net.warm(4)
    assert transfer(net.a, net.b, net.b.addr[4], 200000)
    assert not net.v1.ping(net.v2.addr[underlay], options="-t 1")
    assert ping(net.v1)["status"] == "ok"
    assert counter(router, "transit_received", TRANSIT) == 0

    # A request that passes through is forwarded, not answered.
    assert ping(net.v1, "mode=udp")["received"] == 1
    wait_counter(router, "transit_received", 1, TRANSIT)
    assert counter(router, "echo_reply_sent", TRANSIT) == 0


def test_daemon_runs_without_privilege(lab):
    net = Line(lab, vxoam=ECHO)
    router = net.routers[0]
    done = router.run(f"setpriv --bounding-set=-net_raw {TRANSIT} "
                      f"--allow={UNDERLAY}", check=False)
    assert done.returncode == 1 and "CAP_NET_RAW" in done.stderr

    daemon = router.spawn(f"{TRANSIT} --allow={UNDERLAY} --unixctl=none "
                          "--user=nobody:nogroup")
    status = Path(f"/proc/{daemon.pid}/status")
    wait_for(lambda: "Uid:\t65534" in status.read_text(), "the user to change")
    assert hop_list(lab, trace(net.v1)) == [(1, "r1", 108), (2, "v2", 103)]


def test_daemon_has_the_usual_options(lab):
    net = Line(lab, vxoam=ECHO)
    router = net.routers[0]
    router.run(f"{TRANSIT} --allow=192.0.2.0/24 --allow={UNDERLAY} --detach "
               "--no-chdir --pidfile --log-file -vconsole:off")
    try:
        assert hop_list(lab, trace(net.v1)) == [(1, "r1", 108), (2, "v2", 103)]
    finally:
        router.appctl("exit", target=TRANSIT)
    wait_for(lambda: not (router.dir / f"{TRANSIT}.pid").exists(), "its exit")


class FlowRouter(Switch):
    """Its kernel gets no addresses or routes, so that flows do it all."""

    forwards = True

    def ip(self, *commands):
        super().ip(*(c for c in commands if c.startswith("link")))


class Routed:
    """V1 == O == S1..Sn == L2 == V2, where O routes by flows."""

    def __init__(self, lab, family, n, method):
        self.v1, self.o, self.v2 = (Vtep(lab, "v1"), FlowRouter(lab, "o"),
                                    Vtep(lab, "v2"))
        self.spines = [Router(lab, f"s{i + 1}") for i in range(n)]
        self.leaf = Router(lab, "l2")
        pairs = [(self.v1, self.o), (self.v2, self.leaf)]
        for spine in self.spines:
            pairs += [(self.o, spine), (spine, self.leaf)]
        links = [lab.link(a, b, families=(family,)) for a, b in pairs]
        add_routes(links)

        self.o.add_bridge("br0")
        for port in self.o.interfaces:
            self.o.add_port("br0", port)
            self.o.vxoam(port.name, **{f"icmp_src{family}": port.addr[family]})
            port.peer.node.ip(f"neighbor add {port.addr[family]} lladdr "
                              f"{port.mac} dev {port.peer.device}")
        for near, far in (self.v1, self.v2), (self.v2, self.v1):
            near.add_tunnel(f"to-{far}", far.addr[family], 100)
            near.vxoam(echo=True)
        self.o.vxoam(echo=True, allow=UNDERLAY)
        lab.start()

        back, *ways = self.o.interfaces
        self.v1.appctl(f"tnl/neigh/set br-phy {back.addr[family]} {back.mac}")
        buckets = ",".join(
            f"bucket=actions=mod_dl_src:{way.mac},mod_dl_dst:{way.peer.mac},"
            f"output:{way.name}" for way in ways)
        self.o.ofctl("add-group br0 group_id=1,type=select,"
                     f"selection_method={method},{buckets}")
        match = {4: "ip,nw_dst", 6: "ipv6,ipv6_dst"}[family]
        self.o.set_flows(f"""
            {match.split(",")[0]} actions=dec_ttl,goto_table:1
            table=1,{match}={self.v2.addr[family]} actions=group:1
            table=1,{match}={self.v1.addr[family]} actions=\
mod_dl_src:{back.mac},mod_dl_dst:{self.v1.underlay_mac},output:{back.name}
            """, "br0")


@cases(dict(underlay=4, mode="inband", method="dp_hash"),
       dict(underlay=6, mode="inband", method="hash"),
       dict(underlay=4, mode="udp", method="hash"),
       dict(underlay=6, mode="udp", method="dp_hash"))
def test_bridge_that_routes_by_flows(lab, underlay, mode, method):
    require_kernel_ports(lab)
    net = Routed(lab, underlay, 4,
                 "hash,fields(udp_src)" if method == "hash" else method)
    start_transit(*net.spines, net.leaf)

    result = trace(net.v1, f"mode={mode} multipath=true")
    assert sorted(hop_list(lab, result))[:5] == [
        (1, "o", 108), *((2, f"s{n}", 108) for n in (1, 2, 3, 4))]
    assert result["reached"]
    downstream = result["hops"][0]["downstream"]
    assert sum(len(d["ports"]) for d in downstream) == 256

    captures = {way.index: way.peer.capture() for way in net.o.interfaces[1:]}
    assert {d["ifindex"] for d in downstream} == set(captures)
    for d in downstream:
        for port in d["ports"][:8]:
            assert ping(net.v1, f"mode={mode} sport={port}")["status"] == "ok"
        assert [p.sport for p in captures[d["ifindex"]].packets(is_request)
                ] == d["ports"][:8]

    match = {4: "ip,nw_dst", 6: "ipv6,ipv6_dst"}[underlay]
    net.o.ofctl(f"del-flows br0 table=1,{match}={net.v2.addr[underlay]}")
    result = trace(net.v1, f"mode={mode}")
    assert hop_list(lab, result) == [(1, "o", 104)]
