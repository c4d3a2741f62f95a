"""The agent on hosts as they really are.  test_kernel.py runs most of these
beside Open vSwitch too."""

import signal
import socket

from agent_lab import (DualHomed, Stacked, all_filters, tcx_programs,
                       tunnel_device, use_agents)
from echo_lab import counter
from harness import cases, skip
from monitor_lab import (STEER, Flows, Steady, kill, ports_by_spine, revive,
                         wait_health, wait_up)
from mtu import (assert_both_families, assert_discovery, cache, forget,
                 is_too_big, learn, narrow_line, passes, silence_too_big)
from tracing import (KEYS, METHODS, TOS, hops, traced_line, underlay_hops,
                     wait_for_answer)
from vxoam_lab import Host, Line, wait_for
from vxoam_lab.traffic import (IP_MTU_DISCOVER, PMTUDISC_DONT, Transfer,
                               datagram, transfer)

ICMP_LIMIT = False
EVERYTHING = STEER | KEYS | dict(pmtud=True, echo=True, pd=True)


@cases(dict(stack="plain", underlay=6), dict(stack="bridge", underlay=4))
def test_uplink(lab, stack, underlay):
    use_agents(lab)
    net = Stacked(lab, stack, underlay=underlay, mtu=1600, tso=True,
                  vxoam=EVERYTHING)
    wait_up(net)
    net.warm(4)
    assert net.v1.appctl_json("vxoam/show")["trusted_ports"] == [
        net.v1.uplink.device]
    assert len(net.v1.appctl_json("vxoam/paths to-v2")["paths"]) == 4

    wait_for_answer(net.v1, "yes")
    assert len(hops(net.a, net.b.addr[4])) == 6

    with Flows(net.a, net.b, 40) as flows, Steady(flows, 5) as traffic:
        if "bond" in stack:
            net.members[0].drop("udp dport 4789")
        else:
            kill(net.spines[0])
        wait_health(net.v1, bad_ports=bool)
        traffic.wait_all()

    net.links[1].set_mtu(1400)
    assert transfer(net.a, net.b, net.b.addr[4], timeout=60)
    assert net.a.cached_mtu(net.b.addr[4]) == {4: 1350, 6: 1330}[underlay]


@cases(underlay=[4, 6])
def test_address_on_loopback_with_two_uplinks(lab, underlay):
    use_agents(lab)
    net = DualHomed(lab, underlay=underlay, mtu=1600, tso=True,
                    vxoam=EVERYTHING)
    wait_up(net)
    net.a.reach(net.b.addr[4])
    assert net.v1.appctl_json("vxoam/show")["trusted_ports"] == ["eth0",
                                                                 "eth1"]
    assert len(net.v1.appctl_json("vxoam/paths to-v2")["paths"]) == 2

    with Flows(net.a, net.b, 40) as flows, Steady(flows, 5) as traffic:
        captures = [link.ends[0].capture() for link in net.links[:2]]
        for capture in captures:
            capture.wait(lambda p: p.inner and p.inner.dport == flows.PORT)

        # Whichever router stops forwarding, every flow leaves it.
        for router in net.routers[:2]:
            kill(router)
            wait_health(net.v1, bad_ports=bool)
            traffic.wait_all()
            assert transfer(net.a, net.b, net.b.addr[4], timeout=60)
            revive(router)
            wait_health(net.v1, state="up", bad_ports=[])


@cases(underlay=[4, 6])
def test_offloads(lab, underlay):
    use_agents(lab)
    net = narrow_line(lab, underlay=underlay, tso=True)
    capture = net.a.eth0.capture()
    mtu = {4: 1350, 6: 1330}[underlay]
    assert_both_families(net, mtu)
    assert capture.packets(lambda p: p.outgoing and p.length > 1500)

    # TCP without DF is never told, so its segments are made smaller.
    b = net.b.addr[4]
    forget(net.a)
    with Transfer(net.a, net.b, b) as connection:
        connection.client.setsockopt(socket.IPPROTO_IP, IP_MTU_DISCOVER,
                                     PMTUDISC_DONT)
        assert connection.run()
    assert net.a.cached_mtu(b) is None
    wait_for(lambda: counter(net.v1, "pmtu_resegmented"))


def test_udp_without_df_crosses_a_silent_link(lab):
    use_agents(lab)
    net = Line(lab, routers=2, mtu=1600, tso=True, vxoam=EVERYTHING)
    wait_up(net)
    net.warm(4)
    net.links[1].drop("meta length > 1414")
    wait_for(lambda: cache(net.v1), "the MTU to be found", 60)
    for size in 1351, 1500, 3000, 20000:
        assert datagram(net.a, net.b, net.b.addr[4], size, timeout=10)


def test_errors_go_only_to_the_sender(lab):
    """Another port has the sender's addresses, and sends the same packets."""
    use_agents(lab)
    net = traced_line(lab, routers=2, mtu=1600, vxoam=dict(pmtud=True))
    other = net.add_host("d", net.v1, 1)
    lab.start()
    wait_for(lambda: all_filters(net.v1).count("vxoam_access") == 2)
    b = net.b.addr[4]
    for host in net.a, other:
        host.ip(f"neigh replace {b} lladdr {net.b.eth0.mac} dev eth0")
    net.links[1].set_mtu(1400)

    for sender, bystander in (net.a, other), (other, net.a):
        net.v1.appctl("vxoam/pmtu/flush")
        capture = bystander.eth0.capture()
        for _ in "relayed", "built":
            forget(sender)
            assert not sender.ping(b, 1500)
            assert sender.cached_mtu(b) == 1350
        assert hops(sender, b, options="-m 4") == underlay_hops(net)
        assert not capture.packets(lambda p: p.quote)


def test_one_tenants_flood_spares_anothers_errors(lab):
    use_agents(lab)
    net = narrow_line(lab, "uplink", vxoam=dict(rate=20))
    other = net.add_host("d", net.v1, 4)
    lab.start()
    wait_for(lambda: all_filters(net.v1).count("vxoam_access") == 2)
    b = net.b.addr[4]
    net.a.reach(b)
    other.reach(b)
    for _ in range(100):
        assert not passes(net.a, net.b, b, 1500, 0.001)
    assert learn(other, b)[0] == 1350
    wait_for(lambda: counter(net.v1, "agent_over_rate"))


@cases(underlay=[4, 6])
def test_marked_traffic_from_a_patched_switch(lab, underlay, encap="vxlan"):
    """All of it has the trace flag, which Linux would drop."""
    kind, lab.agents = lab.agents or "agent", ""
    net = traced_line(lab, underlay=underlay, mtu=1600, encap=encap,
                      vteps=("vxoam", kind))
    capture = net.v1.uplink.capture()
    for family, level, option in (
            (4, socket.IPPROTO_IP, socket.IP_TOS),
            (6, socket.IPPROTO_IPV6, socket.IPV6_TCLASS)):
        b = net.b.addr[family]
        with Transfer(net.a, net.b, b) as connection:
            connection.client.setsockopt(level, option, TOS)
            assert connection.run()
        assert hops(net.a, b) == underlay_hops(net, family) + [b]
    if encap == "vxlan":
        assert len(capture.packets(lambda p: p.inner and p.length > 1400
                                   and p.tunnel_header[0] == 0x49)) > 100

    wait_for_answer(net.v2, "yes")
    a = net.a.addr[4]
    assert len(hops(net.b, a)) == 4


def test_marked_traffic_over_the_rate_is_delivered(lab):
    use_agents(lab)
    net = traced_line(lab, vxoam=dict(rate=10))
    with Flows(net.a, net.b, 100) as flows:
        for client in flows.clients:
            client.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, TOS)
            client.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 20)
        flows.deliver_all()
    wait_for(lambda: counter(net.v1, "agent_over_rate"))
    assert counter(net.v1, "trace_probes")


@cases(end=["stop", "kill", "term"])
def test_tenants_do_not_miss_the_agent(lab, end):
    use_agents(lab)
    net = narrow_line(lab, vxoam=EVERYTHING)
    b = net.b.addr[4]
    assert learn(net.a, b)[0] == 1350
    assert {"vxoam_access", "vxoam_tunnel"} < set(all_filters(net.v1))

    if end == "stop":
        net.v1.agent.popen.send_signal(signal.SIGSTOP)
    else:
        net.v1.agent.stop(signal.SIGKILL if end == "kill" else signal.SIGTERM)
    if end == "term":
        assert all_filters(net.v1) == []
    wait_for(lambda: hops(net.a, b, options="-w 0.5 -m 1") == [b],
             "a marked packet to pass as any other")

    # Linux has its own way, which takes two packets.
    forget(net.a)
    assert transfer(net.a, net.b, b)
    assert net.v1.cached_mtu(net.v2.addr[4]) == 1400

    # The next agent goes by what Linux has learned, and can undo that.
    if end == "stop":
        net.v1.agent.popen.send_signal(signal.SIGCONT)
    else:
        net.v1.start_agent()
    forget(net.a)
    wait_for(lambda: datagram(net.a, net.b, b, 1500, timeout=0.5),
             "a packet without DF to be fragmented")
    net.v1.vxoam(**dict.fromkeys(EVERYTHING))
    assert all_filters(net.v1) == []


@cases(underlay=[4, 6])
def test_flush_makes_linux_forget_too(lab, underlay):
    use_agents(lab)
    net = narrow_line(lab, underlay=underlay)
    b, v2 = net.b.addr[4], net.v2.addr[underlay]
    learn(net.a, b)
    assert net.v1.cached_mtu(v2) is None
    assert not net.v1.ping(v2, 1500)
    assert net.v1.cached_mtu(v2) == 1400

    net.links[1].set_mtu(1600)
    net.v1.appctl("vxoam/pmtu/flush")
    wait_for(lambda: not net.v1.cached_mtu(v2), "Linux to forget")
    assert passes(net.a, net.b, b, 1500)


def test_probes_on_a_narrow_path_cost_the_others_nothing(lab):
    """Linux would hold all paths to an MTU that it learned from a probe."""
    use_agents(lab)
    net = Stacked(lab, "plain", mtu=1600, vxoam=STEER)
    wait_up(net)
    net.warm(4)
    narrow = ports_by_spine(net)[0]
    errors = net.v1.uplink.capture()
    net.spines[0].toward(net.leaves[1]).link.set_mtu(1400)
    errors.wait(lambda p: is_too_big(p) and p.quote.sport in narrow)
    assert net.v1.cached_mtu(net.v2.addr[4]) is None


def test_tenants_packets_never_get_round_ipsec(lab):
    use_agents(lab)
    net = narrow_line(lab, vxoam=KEYS)
    b, v2 = net.b.addr[4], net.v2.addr[4]
    learn(net.a, b)
    if net.v1.run(f"ip xfrm policy add dst {v2} proto udp dport 4789 dir out "
                  "tmpl proto esp mode transport", check=False).returncode:
        skip("this kernel lacks IPsec")
    wait_for(lambda: "IPsec" in net.v1.appctl("vxoam/show"), "the policy")

    # There is no security association, so Linux sends nothing.
    uplink = net.v1.uplink.capture()
    forget(net.a)
    assert not datagram(net.a, net.b, b, 1500, timeout=0.5)
    assert hops(net.a, b, options="-w 0.3 -m 3") == ["*"] * 3
    assert not uplink.packets(lambda p: p.inner and p.inner.dst == b)

    net.v1.run("ip xfrm policy flush")
    wait_for(lambda: datagram(net.a, net.b, b, 1500, timeout=0.5))


def test_routed_as_by_flannel(lab):
    """P -- V1 == R1 == R2 == V2 -- B.  V1 routes and translates P's packets
    into a device that is in no bridge and leaves out DF."""
    net = Line(lab, routers=2, mtu=1600, vteps=("agent", "agent"),
               vxoam=EVERYTHING)
    pod = Host(lab, "p")
    link = lab.link(pod, net.v1, families=[4])
    lab.start()
    v1, b, gateway = net.v1, net.b.addr[4], link[net.v1].addr[4]
    v1.ip(f"link set {link[v1].name} nomaster", "link del to-v2",
          "link add flannel.1 mtu 1500 up type vxlan id 100 dstport 4789 "
          f"local {v1.addr[4]} nolearning",
          "address add 10.0.0.9/24 dev flannel.1",
          f"neigh add {b} lladdr {net.b.eth0.mac} dev flannel.1")
    v1.run(f"bridge fdb add {net.b.eth0.mac} dev flannel.1 "
           f"dst {net.v2.addr[4]}")
    net.b.ip("neigh add 10.0.0.9 dev eth0 lladdr "
             + v1.output("ip -br link show flannel.1").split()[2])
    v1.sysctl("ipv4/ip_forward", 1)
    v1.sysctl("ipv4/conf/all/rp_filter", 1)
    v1.nft("""table ip nat { chain out {
        type nat hook postrouting priority 100
        oifname "flannel.1" masquerade
    }; }""")
    pod.ip(f"route add default via {gateway}")
    pod.reach(b)
    wait_for(lambda: "vxoam_routed" in all_filters(v1))
    wait_health(v1, "flannel.1", state="up", mtu=1600)

    wait_for_answer(v1, "yes")
    for method in METHODS:
        found = hops(pod, b, method)
        assert found == [gateway, *underlay_hops(net), b], method

    silence_too_big(net)
    net.links[1].drop("meta length > 1414")
    wait_for(lambda: cache(v1), "the MTU to be found", 60)
    assert datagram(pod, net.b, b, 1500, timeout=10)
    assert transfer(pod, net.b, b)
    assert pod.cached_mtu(b) == 1350


def test_each_mac_has_the_mtu_of_its_remote(lab):
    net = narrow_line(lab, vteps=["agent"] * 3)
    net.warm(4)
    b = net.b.addr[4]
    assert_discovery(net.a, net.b, b, 1350, [net.v1])

    # B's MAC moves behind V3, whose path is wide.
    net.c.ip(f"link set eth0 address {net.b.eth0.mac}",
             f"address add {b}/24 dev eth0")
    net.b.eth0.set_up(False)
    net.c.reach(net.a.addr[4])
    wait_for(lambda: passes(net.a, net.c, b, 1500, 0.2), "the move")


def test_ingress_qdisc_of_another(lab):
    """Before Linux 6.6, it leaves no room for a program on the egress."""
    use_agents(lab)
    net = Line(lab)
    device = tunnel_device(net.v1, "to-v2")
    net.v1.run(f"tc qdisc add dev {device} ingress")
    net.v1.vxoam(pmtud=True)
    if not tcx_programs(net.v1, "eth1"):
        assert f"{device}: no program on its egress" in net.v1.appctl(
            "vxoam/show")
        assert "vxoam_tunnel" not in all_filters(net.v1)
        net.v1.run(f"tc qdisc del dev {device} ingress")
    wait_for(lambda: "vxoam_tunnel" in all_filters(net.v1))
    assert "warning" not in net.v1.appctl("vxoam/show")


def test_beside_a_patched_switch(lab):
    """The tunnels of the userspace datapath are the switch's alone."""
    net = Line(lab, vxoam=EVERYTHING)
    net.v1.daemon("ovs-vxoam-agent")

    def show():
        return net.v1.appctl_json("vxoam/show", "ovs-vxoam-agent")
    tunnel = wait_for(lambda: show()["tunnels"].get("to-v2"))
    assert "patched ovs-vswitchd" in tunnel["unsupported"]
    assert all_filters(net.v1) == []
    wait_up(net)
    assert net.v1.run("ovs-vxoam ping to-v2 count=1").returncode == 0


def test_database_that_comes_later(lab):
    net = Line(lab, vteps=("linux", "stock"))
    host, database = net.vteps[0], net.v2.dir / "db.sock"
    lab.allow_log("connection attempt failed")
    host.daemon("ovs-vxoam-agent")
    done = host.run("ovs-vxoam ping 198.18.2.2", check=False)
    assert done.returncode == 2 and "use --config" in done.stderr

    (host.dir / "db.sock").symlink_to(database)
    wait_for(lambda: host.appctl_json("vxoam/show",
                                      "ovs-vxoam-agent")["tunnels"])
