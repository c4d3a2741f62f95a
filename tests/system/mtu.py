"""What the path MTU tests share.

    A ------ V1 ====== R1 ====== R2 ====== V2 ------ B
        1500     1600      1600      1600     1500
                uplink    middle             access

One link is narrowed at a time, so that one packet finds it.
"""

import socket

from vxoam_lab import Line, wait_for
from vxoam_lab.traffic import (PMTUDISC_DO, PMTUDISC_PROBE, datagram,
                               open_socket, transfer)

PLACES = ["uplink", "middle", "access"]

# What VXLAN adds to an IP packet, by underlay.
OVERHEAD = {4: 50, 6: 70}


def inner_mtu(place, underlay=4, headers=8 + 8 + 14, mtu=1400):
    """Returns what narrow_line() leaves for tenants.  'headers' is what lies
    between the outer and the inner IP header."""
    if place == "access":
        return mtu
    return mtu - {4: 20, 6: 40}[underlay] - headers


def narrow_line(lab, place="middle", mtu=1400, **options):
    """Builds the line above with path MTU discovery on and one link narrow.
    At the access port B keeps its 1500, or its MSS would hide the port."""
    options["vxoam"] = dict(pmtud=True) | options.get("vxoam", {})
    net = Line(lab, routers=2, mtu=1600, **options)
    if place == "access":
        net.b.eth0.peer.set_mtu(mtu)
    elif place:
        net.links[{"uplink": 0, "middle": 1, "last": 2}[place]].set_mtu(mtu)
    net.warm_underlay()
    return net


def silence_too_big(net):
    for router in net.routers:
        router.nft("""table inet quiet { chain out {
            type filter hook output priority 0
            icmp type destination-unreachable drop
            icmpv6 type packet-too-big drop
        }; }""")


def is_too_big(packet):
    return packet.mtu is not None and not packet.outgoing


def forget(host):
    """Makes a host forget the MTUs that it has learned."""
    host.run("ip route flush cache")
    host.run("ip -6 route flush cache")


def cache(vtep):
    return vtep.appctl_json("vxoam/pmtu/show")


def counted(vtep, word):
    """Adds up the counters that have 'word' in their names."""
    return sum(value for name, value in vtep.appctl_json("vxoam/stats").items()
               if word in name)


def passes(sender, receiver, address, size, timeout=10):
    """Whether a datagram with DF arrives, whatever the sender has learned."""
    return datagram(sender, receiver, address, size, PMTUDISC_PROBE, timeout)


def learn(host, address, size=1500):
    """Sends one packet that is too big.  Returns the MTU that the host then
    caches, and the one error that taught it."""
    host.reach(address)
    forget(host)
    capture = host.eth0.capture()
    assert not host.ping(address, size, timeout=10)
    mtu = wait_for(lambda: host.cached_mtu(address), f"{host} to learn", 5)
    errors = capture.packets(is_too_big)
    assert len(errors) == 1
    assert errors[0].checksums_ok()
    return mtu, errors[0]


def learn_by_udp(host, address):
    """Returns the MTU that one oversize datagram teaches the host."""
    forget(host)
    with open_socket(host, address, socket.SOCK_DGRAM) as sock:
        sock.connect((address, 9))
        sock.send(bytes(1440))
        return wait_for(lambda: host.cached_mtu(address), f"{host} to learn",
                        10)


def assert_discovery(sender, receiver, address, expected, vteps, port=0):
    """The whole promise: one lost packet teaches the exact MTU, packets of
    that size pass, IPv4 without DF passes at any size, and TCP gets through
    when it is the first to meet the narrow link."""
    for vtep in vteps:
        vtep.appctl("vxoam/pmtu/flush")
    mtu, _ = learn(sender, address)
    assert mtu == expected
    assert datagram(sender, receiver, address, mtu, PMTUDISC_DO, 10, port)

    forget(sender)
    if ":" not in address:
        assert datagram(sender, receiver, address, 1500, timeout=10, port=port)

    # A receiver that knows of a narrow path asks for a smaller MSS.
    forget(receiver)
    for vtep in vteps:
        vtep.appctl("vxoam/pmtu/flush")
    assert transfer(sender, receiver, address, port=port)
    assert sender.cached_mtu(address) == expected


def assert_both_families(net, expected):
    for family in 4, 6:
        assert_discovery(net.a, net.b, net.b.addr[family], expected, [net.v1])
