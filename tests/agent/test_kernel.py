"""The agent beside unpatched Open vSwitch on the kernel datapath.

"make check-kernel" runs these in virtual machines.
"""

from agent_lab import all_filters, run_shared
from echo_lab import codes, counter, ping
from harness import cases, time_limit
from monitor_lab import (STEER, kill, names_link, tcp_under_way, wait_health,
                         wait_up)
from mtu import assert_both_families, learn, narrow_line, silence_too_big
from ovn import Ovn
from test_agent_shared import SHARED
from tracing import KEYS, hops, traced_line, underlay_hops, wait_for_answer
from vxoam_lab import Fabric, Line, wait_for

ICMP_LIMIT = False
NEEDS_KERNEL_DATAPATH = True
KERNELS = ("kernel", "kernel")
YES, NO = [(103, 0)], [(104, 2)]

# Those that need Open vSwitch, or a kernel with bonds and VLANs.
ONLY_HERE = """
    agent_hosts.uplink:stack=plain
    agent_hosts.uplink:stack=vlan,underlay=4
    agent_hosts.uplink:stack=bond,underlay=4
    agent_hosts.uplink:stack=vlan-on-bond,underlay=6
    agent_hosts.address_on_loopback_with_two_uplinks
    agent_hosts.offloads:underlay=4 agent_hosts.offloads:underlay=6
    agent_hosts.udp_without_df_crosses_a_silent_link
    agent_hosts.errors_go_only_to_the_sender
    agent_hosts.marked_traffic_from_a_patched_switch:underlay=4,encap=geneve
    agent_hosts.tenants_do_not_miss_the_agent:end=kill
    agent_hosts.flush_makes_linux_forget_too:underlay=6
    agent_hosts.ingress_qdisc_of_another
    pmtu.error_leaves_mac_learning_alone
    pmtu_conntrack.error_counts_as_related
    pmtu_conntrack.error_is_translated_back
    pmtu_errors.errors_never_compound_or_raise_the_mtu
    pmtu_errors.tiny_mtu_is_never_cached
    pmtu_offload.nat_with_offloads:place=middle,tenant=6
    pmtu_tunnels.flows_choose_the_remote_and_key:place=middle,underlay=4
    pmtu_tunnels.flows_choose_the_remote_and_key:place=middle,underlay=6
    pmtu_tunnels.routing_vtep pmtu_tunnels.tag_that_the_vtep_adds_counts
    pmtu_tunnels.tunnel_that_is_deleted_and_added_again
    tenants_apart.vni_that_differs_by_direction
    tenants_apart.vnis_that_differ_on_one_trunk
    traceroute.other_encapsulations:encap=geneve,underlay=6
    traceroute.unknown_vni_is_reported_by_the_egress:encap=geneve
    real_fabrics.peer_on_another_vni check.misspelt_key
    ovn.logical_switch_over_ipv6
    ovn.port_security_and_stateful_acls:encap=geneve,place=middle
    ovn.load_balancer:encap=vxlan,place=middle
    ovn.nat_on_a_gateway:encap=geneve,place=middle
    cloud_probes.traceroute_under_ovn:tenant=6,acls=True,encap=geneve
    cloud_probes.ping_under_ovn:encap=geneve cloud_probes.ping_under_neutron
    cloud_probes.probes_under_ovn_spare_bfd:encap=geneve
    """.split()


@time_limit(900)
@cases(test=ONLY_HERE + SHARED)
def test_shared(lab, test):
    run_shared(lab, "kernel", test)


@time_limit(900)
def test_under_ovn(lab):
    """With a stateful ACL, TCP survives a dead spine and a silent narrow link,
    traceroute shows the underlay, and the dead link is named."""
    def fabric(lab, place, **options):
        return Fabric(lab, vteps=KERNELS, mtu=1600, tso=True, **options)

    ovn = Ovn(lab, build=fabric, vxoam=STEER | KEYS | dict(
        pmtud=True, monitor_ports=16))
    net, b, v2 = ovn.net, ovn.b.addr[4], ovn.v2.addr[4]
    ovn.nbctl("acl-add ls1 from-lport 20 'inport == \"a\" && ip' "
              "allow-related",
              "acl-add ls1 to-lport 10 'outport == \"a\" && ip' drop")
    silence_too_big(net)
    wait_health(net.v1, v2, state="up", mtu=1600)
    net.a.reach(b)

    wait_for_answer(net.v1, "yes")
    *path, last = hops(net.a, b)
    v1, l1, spine, l2, far = map(lab.owner, path)
    assert [v1, l1, l2, far, last] == [net.v1, *net.leaves, net.v2, b]
    assert spine in net.spines

    with tcp_under_way(net) as (tcp, spine):
        spine.toward(net.leaves[1]).link.drop()
        assert tcp.run(timeout=120, until=tcp.size // 4)
        health = wait_health(net.v1, v2, 120, suspects=bool)
        assert names_link(net, health["suspects"][0], spine, net.leaves[1])

        # What the sockets hold has crossed already.
        tcp.size *= 8
        net.links[1].set_mtu(1400)
        assert tcp.run(timeout=300)
    assert net.a.cached_mtu(b) == 1400 - 58


@time_limit(600)
@cases(encap=["vxlan", "geneve"])
def test_no_oam_frame_reaches_a_tenant(lab, encap):
    """Stock delivers a Geneve frame with the O bit if the flows say so."""
    net = Line(lab, vteps=KERNELS, encap=encap,
               vxoam=STEER | dict(echo=True, pd=True, monitor_ports=8))
    wait_up(net)
    net.v2.set_flows("in_port=to-v1 actions=eth1\nin_port=eth1 actions=to-v1")
    net.warm(4)
    tenant = net.b.eth0.capture()
    assert codes(ping(net.v1, "vni=100")) == YES
    assert net.v1.appctl_json("vxoam/paths to-v2")["paths"]
    assert not tenant.packets(lambda p: p.proto == 17)


@time_limit(600)
@cases(encap=["vxlan", "geneve"])
def test_probe_that_flows_drop_is_not_answered(lab, encap):
    net = traced_line(lab, vteps=KERNELS, encap=encap)
    b, path = net.b.addr[4], underlay_hops(net)
    assert hops(net.a, b) == path + [b]

    net.v2.set_flows("priority=2,udp actions=drop\npriority=1 actions=normal")
    assert hops(net.a, b, options="-m 3 -w 3") == path[:2] + ["*"]
    assert hops(net.a, b, "icmp") == path + [b]

    net.v1.set_flows("priority=2,udp actions=drop\npriority=1 actions=normal")
    assert hops(net.a, b, options="-m 1 -w 1") == ["*"]


@time_limit(600)
def test_bfd_with_the_oam_bit_is_left_alone(lab):
    net = Line(lab, vteps=KERNELS, encap="geneve", vxoam=dict(echo=True))
    for vtep, tunnel in (net.v1, "to-v2"), (net.v2, "to-v1"):
        vtep.vsctl(f"set Interface {tunnel} bfd:enable=true bfd:oam=true")
    net.v1.vsctl("wait-until Interface to-v2 bfd_status:state=up")


@time_limit(600)
def test_switch_that_restarts_or_hangs(lab):
    net = narrow_line(lab, vteps=KERNELS, vxoam=dict(echo=True))
    net.warm(4)
    mac = f"vni=100 mac={net.b.eth0.mac}"
    assert codes(ping(net.v1, mac)) == YES
    assert codes(ping(net.v1, f"vni=100 mac={net.a.eth0.mac}")) == NO

    # No reply is better than a wrong one.  Other requests are still answered.
    lab.allow_log("ovs-vswitchd.*ctl|br-int.mgmt|failed to set MTU")
    net.v2.stop()
    assert net.v1.run(f"ovs-vxoam ping to-v2 count=1 {mac}",
                      check=False).returncode == 1
    assert counter(net.v2, "agent_drop_no_answer")
    assert "cannot ask ovs-vswitchd" in net.v2.appctl("vxoam/show")
    assert codes(ping(net.v1, "vni=100")) == YES
    net.v2.start()

    # The tunnel's device is made anew, without the program.
    lab.allow_log("receive tunnel port not found")
    net.v1.vsctl("del-port to-v2")
    wait_for(lambda: all_filters(net.v1) == [])
    net.v1.add_tunnel("to-v2", net.v2.addr[4], 100)
    wait_for(lambda: "vxoam_tunnel" in all_filters(net.v1))
    assert_both_families(net, 1350)
    assert codes(ping(net.v1, mac)) == YES


@time_limit(600)
def test_remotes_from_flows_are_monitored(lab):
    net = Fabric(lab, spines=2, vteps=KERNELS, encap="geneve", mtu=1600,
                 tunnel_options=dict(remote_ip="flow"),
                 vxoam=STEER | dict(pmtud=True, monitor_ports=8))
    for near, far in net.vteps, net.vteps[::-1]:
        near.set_flows(f"""
            in_port=eth1 actions=set_field:{far.addr[4]}->tun_dst,to-{far}
            in_port=to-{far} actions=eth1""")
    net.warm(4)
    wait_health(net.v1, net.v2.addr[4], state="up", mtu=1600)
    with tcp_under_way(net) as (tcp, spine):
        kill(spine)
        assert tcp.run(timeout=120)


@time_limit(600)
def test_linux_vxlan_in_a_bridge_with_vlans(lab):
    """As FRR has it, with a VLAN for each VNI."""
    net = narrow_line(lab, vteps=("agent", "agent"), vxoam=dict(echo=True))
    for vtep, tunnel in (net.v1, "to-v2"), (net.v2, "to-v1"):
        vtep.ip("link set br-int type bridge vlan_filtering 1")
        for port in "eth1", tunnel:
            vtep.run(f"bridge vlan add dev {port} vid 30 pvid untagged")
    assert_both_families(net, 1350)
    assert codes(ping(net.v1, f"vni=100 mac={net.b.eth0.mac}")) == YES
    assert codes(ping(net.v1, f"vni=100 mac={net.a.eth0.mac}")) == NO


@time_limit(600)
def test_policing_and_other_tunnels(lab):
    net = narrow_line(lab, "uplink", vteps=KERNELS)
    net.v1.vsctl("set Interface eth1 ingress_policing_rate=100000")
    net.v1.add_tunnel("old", "198.18.9.9", 7, "gre")
    wait_for(lambda: "vxoam_access" in all_filters(net.v1))
    assert "police" in net.v1.output("tc filter show dev eth1 ingress")
    assert learn(net.a, net.b.addr[4])[0] == 1350
    assert "only plain VXLAN and Geneve" in net.v1.appctl("vxoam/show")
