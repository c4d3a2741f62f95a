"""The OpenFlow actions for path MTU, with no configuration key set."""

from harness import cases
from mtu import OVERHEAD, cache, learn, narrow_line
from vxoam_lab.traffic import transfer

NO_KEYS = dict(pmtud=None)


@cases(df_default=[True, False])
def test_set_tunnel_df(lab, df_default):
    net = narrow_line(lab, None, vxoam=NO_KEYS,
                      tunnel_options=dict(df_default=df_default))
    net.warm()
    uplink = net.v1.uplink.capture()

    def outer_df(family, df):
        uplink.clear()
        assert net.a.ping(net.b.addr[family], 1400, df)
        outer, = uplink.packets(lambda p: p.outgoing and p.length == 1450)
        assert outer.checksums_ok()
        return outer.df

    for mode, expected in (("on", [True, True, True]),
                           ("off", [False, False, False]),
                           ("inherit", [True, False, True])):
        net.v1.set_flows(f"actions=set_tunnel_df({mode}),normal")
        assert [outer_df(4, True), outer_df(4, False),
                outer_df(6, True)] == expected


@cases(tenant=[4, 6], underlay=[4, 6])
def test_icmp_relay(lab, tenant, underlay):
    net = narrow_line(lab, underlay=underlay, vxoam=NO_KEYS)
    net.v1.set_flows("""
        priority=1,icmp,icmp_type=3,icmp_code=4 actions=icmp_relay
        priority=1,icmp6,icmp_type=2 actions=icmp_relay
        priority=0 actions=normal""", "br-phy")
    b = net.b.addr[tenant]
    assert learn(net.a, b)[0] == 1400 - OVERHEAD[underlay]
    assert cache(net.v1)[net.v2.addr[underlay]]["mtu"] == 1400
    assert transfer(net.a, net.b, b)


@cases(tenant=[4, 6])
def test_icmp_error_too_big(lab, tenant):
    net = narrow_line(lab, None, vxoam=NO_KEYS)
    net.v1.set_flows("""
        priority=1,in_port=eth1 \
            actions=check_pkt_larger(1314)->NXM_NX_REG0[0],resubmit(,1)
        priority=0 actions=normal
        table=1,reg0=0 actions=normal
        table=1,reg0=1 actions=icmp_error(too_big=1300)""")
    assert learn(net.a, net.b.addr[tenant])[0] == 1300
    assert transfer(net.a, net.b, net.b.addr[tenant])


@cases(dict(kind="ttl_exceeded", tenant=4, text="Time to live exceeded"),
       dict(kind="ttl_exceeded", tenant=6, text="Time exceeded"),
       dict(kind="unreachable", tenant=4, text="Unreachable"),
       dict(kind="unreachable", tenant=6, text="unreachable"),
       at=["v1", "v2"])
def test_icmp_error_reaches_ping(lab, at, kind, tenant, text):
    """At V2 the ingress port is the tunnel."""
    net = narrow_line(lab, None, vxoam=NO_KEYS)
    net.warm(tenant)
    source, match = {4: ("10.0.0.254", "icmp,icmp_type=8"),
                     6: ("fd00::fe", "icmp6,icmp_type=128")}[tenant]
    lab.nodes[at].set_flows(f"""
        priority=1,{match} actions=icmp_error({kind},src={source})
        priority=0 actions=normal""")
    output = net.a.run(f"ping -n -c 1 -W 10 {net.b.addr[tenant]}",
                       check=False).stdout
    assert f"From {source} " in output and text in output
