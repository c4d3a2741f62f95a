"""Under OVN, too, vxoam costs a tenant nothing.  ovn.py draws the topology."""

import errno
import socket

import craft
from echo_lab import codes, ping
from harness import cases, slow
from mtu import assert_discovery, cache, is_too_big, learn, passes
from ovn import OVERHEAD, Ovn
from paths_lab import paths, routes
from tenants import (ON, add_twins, frame, is_error, mark, narrow, on_a_vlan,
                     settle)
from tracing import hops, underlay_hops, wait_for_answer
from vxoam_lab import Host, wait_for
from vxoam_lab.traffic import open_socket, transfer

ICMP_LIMIT = False


def bind(ovn, switch, host, addresses):
    port = host.eth0.peer
    port.node.vsctl(f"set Interface {port.name} external_ids:iface-id={host}")
    ovn.nbctl(f"--may-exist ls-add {switch}", f"lsp-add {switch} {host}",
              f"lsp-set-addresses {host} '{addresses}'")
    ovn.nbctl(f"wait-until Logical_Switch_Port {host} up=true")


@cases(encap=["geneve"])
def test_vtep_on_a_vlan(lab, encap, underlay=4, layout="tag"):
    ovn = Ovn(lab, encap=encap, underlay=underlay, build=on_a_vlan,
              layout=layout)
    mtu = 1400 - OVERHEAD[encap] - (20 if underlay == 6 else 0)
    for host in ovn.b, ovn.c:
        for address in host.addr.values():
            assert_discovery(ovn.a, host, address, mtu, [ovn.v1])

    wait_for_answer(ovn.v1, "yes")
    b, remote = ovn.b.addr[underlay], ovn.v2.addr[underlay]
    assert hops(ovn.a, b) == underlay_hops(ovn.net, underlay) + [b]
    assert (set(routes(lab, paths(ovn.v1, remote=remote)))
            == {("r1", "r2", "v2")})
    assert codes(ping(ovn.v1, f"vni={ovn.key('ls1')}", remote)) == [(103, 0)]


@slow
@cases(dict(encap="geneve", underlay=6),
       dict(encap="geneve", layout="balance-tcp"))
def test_vtep_on_a_vlan_in_other_ways(lab, **options):
    test_vtep_on_a_vlan(lab, **options)


@cases(place=["middle", "access"])
def test_longest_pipeline(lab, place, encap="geneve"):
    """Port security, ACLs both ways, a load balancer and the router."""
    ovn = Ovn(lab, None, encap, vxoam=ON)
    if place == "access":
        ovn.c.eth0.peer.set_mtu(1400)
    else:
        narrow(ovn.net, place)
    vips = {4: "10.9.9.9", 6: "fd00:9::9"}
    ovn.nbctl(
        *(f"lsp-set-port-security {host} '{ovn.addresses(host)}'"
          for host in (ovn.a, ovn.c)),
        *(command for family, vip in vips.items() for command in (
            f"lb-add lb{family} {vip} {ovn.c.addr[family]}",
            f"ls-lb-add ls1 lb{family}", f"ls-lb-add ls2 lb{family}",
            f"lr-lb-add lr0 lb{family}")),
        "acl-add ls1 from-lport 20 'inport == \"a\" && ip' allow-related",
        "acl-add ls1 to-lport 10 'outport == \"a\" && ip' drop",
        "acl-add ls2 to-lport 20 'outport == \"c\" && ip' allow-related",
        "acl-add ls2 from-lport 10 'inport == \"c\" && ip' drop")
    mtu = 1400 - (0 if place == "access" else OVERHEAD[encap])
    for vip in vips.values():
        assert_discovery(ovn.a, ovn.c, vip, mtu, [ovn.v1])


@slow
@cases(dict(place="uplink"), dict(place="middle", encap="vxlan"),
       dict(place="access", encap="vxlan"))
def test_longest_pipeline_in_other_ways(lab, **options):
    test_longest_pipeline(lab, **options)


def test_second_tenant_is_left_alone(lab, encap="geneve"):
    """It has the same addresses, on a logical switch of its own."""
    ovn = Ovn(lab, None, encap, vxoam=ON)
    a2, b2 = twins = add_twins(ovn.net)
    for host in twins:
        bind(ovn, "other", host, ovn.addresses(host))
    b = ovn.b.addr[4]
    a2.reach(b)
    others = [host.eth0.capture() for host in (*twins, ovn.b, ovn.c)]

    narrow(ovn.net, "access", 1300)
    ovn.v2.purge()
    assert learn(ovn.a, b)[0] == 1300
    assert passes(a2, b2, b, 1500) and cache(ovn.v1) == {}

    narrow(ovn.net, "middle", 1300)
    for _ in "relayed", "built":
        assert learn(ovn.a, b)[0] == 1300 - OVERHEAD[encap]
    settle(a2, b)
    assert not any(capture.packets(is_error) for capture in others)


def test_tenant_on_a_provider_network_is_not_believed(lab):
    ovn = Ovn(lab, None, vxoam=ON)
    net, v1, b = ovn.net, ovn.v1, ovn.b.addr[4]
    host = Host(lab, "p")
    lab.link(host, v1, 1600)
    lab.start()
    v1.vsctl("set Open_vSwitch . external_ids:ovn-bridge-mappings="
             "outside:br-ex,provider:br-phy")
    ovn.nbctl("ls-add provider", "lsp-add provider physical",
              "lsp-set-type physical localnet",
              "lsp-set-addresses physical unknown",
              "lsp-set-options physical network_name=provider")
    bind(ovn, "provider", host, "unknown")
    wait_for(lambda: "patch" in v1.vsctl("list-ports br-phy"), "the patch")
    ovn.nbctl("sync")
    net.warm(4)

    seen, wire = host.eth0.capture(), net.links[0].ends[1].capture()
    for vlans in "0", "[]":
        v1.vsctl(f"set Bridge br-phy flood_vlans={vlans}")
        v1.purge()
        assert passes(ovn.a, ovn.b, b, 1500)
    seen.wait(lambda p: p.inner)

    router = net.routers[0].addr[4]
    quote = wire.wait(lambda p: p.length > 1500)[0].ip[:500]
    stack = v1.capture("br-phy")
    for packet in (craft.too_big(router, v1.addr[4], 600, quote),
                   craft.udp(router, v1.addr[4], 100)):
        host.eth0.send(craft.ethernet(host.eth0.mac, v1.underlay_mac, packet))
    stack.wait(lambda p: p.dport == 9)
    assert cache(v1) == {}

    narrow(net, "middle")
    assert learn(ovn.a, b)[0] == 1342


@cases(underlay=[6])
def test_marked_traffic_is_served_like_any_other(lab, underlay,
                                                 encap="geneve"):
    """The underlay has not a byte to spare, and ovn-controller gets marked
    packets from the tunnel, to reject and to resolve their next hop."""
    ovn = Ovn(lab, None, encap, underlay, vxoam=ON | dict(pmtud=False))
    for link in ovn.net.links:
        link.set_mtu(1500 + OVERHEAD[encap] + (20 if underlay == 6 else 0))
    ovn.nbctl("acl-add ls1 to-lport 10 'outport == \"b\" && tcp.dst == 23' "
              "reject")
    ovn.wait_for_gateway()
    ovn.net.warm()
    wait_for_answer(ovn.v1, "yes")
    for host in ovn.a, ovn.b, ovn.c, ovn.x:
        mark(host)

    for host in ovn.b, ovn.c, ovn.x:
        for address in host.addr.values():
            assert transfer(ovn.a, host, address, 300000, timeout=10)
    for b in ovn.b.addr.values():
        with (open_socket(ovn.b, b, socket.SOCK_STREAM) as listener,
              open_socket(ovn.a, b, socket.SOCK_STREAM) as client):
            listener.bind((b, 23))
            listener.listen()
            client.settimeout(10)
            assert client.connect_ex((b, 23)) == errno.ECONNREFUSED


@slow
@cases(dict(underlay=4), dict(underlay=4, encap="vxlan"))
def test_marked_traffic_in_other_tunnels(lab, **options):
    test_marked_traffic_is_served_like_any_other(lab, **options)


def test_acl_that_drops_errors_holds(lab):
    ovn = Ovn(lab, vxoam=ON)
    ovn.nbctl("acl-add ls1 to-lport 10 'outport == \"a\" && icmp4.type == 3' "
              "drop")
    ovn.net.warm(4)
    at_a = ovn.a.eth0.capture()
    for _ in range(4):
        ovn.a.eth0.send(frame(ovn.a, ovn.b))
        settle(ovn.a, ovn.b.addr[4])
    assert cache(ovn.v1) and not at_a.packets(is_too_big)
