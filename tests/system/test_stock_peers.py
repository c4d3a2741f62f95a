"""Every feature at once, towards a peer that has none of them."""

import craft
from harness import cases
from monitor_lab import wait_health
from tracing import KEYS, wait_for_answer
from vxoam_lab import Line

EVERYTHING = KEYS | dict(pmtud=True, mss_clamp=True, alert=True, echo=True,
                         pd=True, monitor=True, steer=True)
PORTS = range(7000, 7016)


@cases(peer=["stock", "linux"], underlay=[4, 6])
def test_tenant_traffic_is_untouched(lab, peer, underlay):
    net = Line(lab, underlay=underlay, vteps=["vxoam", peer])
    net.warm()
    uplink, at_b = net.v1.uplink.capture(), net.b.eth0.capture()
    frames = [craft.ethernet(net.a.eth0.mac, net.b.eth0.mac,
                             craft.udp(net.a.addr[tenant], net.b.addr[tenant],
                                       1400, dport=port))
              for tenant in (4, 6) for port in PORTS]

    def on_the_wire():
        """Returns the tunnel packets, outer source ports and all."""
        uplink.clear()
        at_b.clear()
        for frame in frames:
            net.a.eth0.send(frame)
        arrived = at_b.wait(lambda p: p.dport in PORTS, len(frames))
        assert sorted(p.data for p in arrived) == sorted(frames)
        return sorted(p.data for p in uplink.packets(
            lambda p: p.outgoing and p.inner and p.inner.dport in PORTS))

    before = on_the_wire()
    assert len(before) == len(frames)
    net.v1.vxoam(**EVERYTHING)
    wait_for_answer(net.v1, "no")
    wait_health(net.v1, reason="no-oam")
    net.v1.purge()
    assert on_the_wire() == before
