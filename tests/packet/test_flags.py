"""The header flags between real switches, and what else rides on tunnels."""

import craft
from harness import cases
from vxoam_lab import Line, wait_for

ALL_ON = dict(pmtud=True, trace=True, trace_dscp=0, alert=True, echo=True,
              pd=True)


def column(vtep, peer, name):
    return vtep.vsctl(f"--if-exists get Interface to-{peer} {name}").strip('"')


def both_ends(net):
    return (net.v1, net.v2), (net.v2, net.v1)


@cases(dict(oam=False, peer="vxoam"), dict(oam=True, peer="vxoam"),
       dict(oam=True, peer="stock"), encap=["vxlan", "geneve"])
def test_bfd_comes_up_and_notices_a_cut(lab, encap, oam, peer):
    net = Line(lab, encap=encap, vteps=["vxoam", peer], vxoam=ALL_ON)
    net.warm_underlay()
    for near, far in both_ends(net):
        near.vsctl(f"set Interface to-{far} bfd:enable=true bfd:min_tx=100 "
                   f"bfd:min_rx=100 bfd:oam={str(oam).lower()}")

    def all_are(state):
        return all(column(near, far, "bfd_status:forwarding") == state
                   for near, far in both_ends(net))

    wait_for(lambda: all_are("true"), "BFD to come up")
    net.links[1].drop()
    wait_for(lambda: all_are("false"), "BFD to go down")


@cases(encap=["vxlan", "geneve"], peer=["vxoam", "stock"])
def test_cfm_sees_its_peer(lab, encap, peer):
    net = Line(lab, encap=encap, vteps=["vxoam", peer], vxoam=ALL_ON)
    lab.allow_log(r"\|cfm\b")
    net.warm_underlay()
    for mpid, (near, far) in enumerate(both_ends(net), 1):
        near.vsctl(f"set Interface to-{far} cfm_mpid={mpid} "
                   "other_config:cfm_interval=100")
    for mpid, (near, far) in zip((2, 1), both_ends(net)):
        wait_for(lambda: column(near, far, "cfm_remote_mpids") == f"[{mpid}]",
                 f"{near} to hear {far}")


@cases(encap=["vxlan", "gpe", "geneve"], flag=["oam", "pd"], underlay=[4, 6])
def test_flagged_frame_reaches_flows_but_no_tenant(lab, encap, flag, underlay):
    net = Line(lab, encap=encap, underlay=underlay, vxoam=dict(alert=True))
    net.warm()
    net.v1.set_flows(f"""
        priority=1,udp,udp_dst=7 actions=set_field:+{flag}->tun_flags,to-v2
        priority=0 actions=normal""")
    net.v2.set_flows(f"""
        priority=1,cookie=1,tun_flags=+{flag} actions=normal,flood,eth1
        priority=0 actions=normal""")
    tenant = net.b.eth0.capture()

    for dport in 7, 9:
        net.a.eth0.send(craft.ethernet(
            net.a.eth0.mac, net.b.eth0.mac,
            craft.udp(net.a.addr[4], net.b.addr[4], 100, dport=dport)))
    tenant.wait(lambda p: p.dport == 9)
    wait_for(lambda: "n_packets=1," in net.v2.ofctl(
        "dump-flows br-int cookie=1/-1"), "the flow to count the frame")
    assert not tenant.packets(lambda p: p.dport == 7)
    assert net.v2.appctl_json("vxoam/stats")["alert_drop_tenant_port"]
