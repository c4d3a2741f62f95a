"""What the tests and the benchmark of the monitor share."""

import heapq
import random
import socket
import struct
import threading
import time
from collections import Counter
from contextlib import contextmanager, suppress

from vxoam_lab import wait_for
from vxoam_lab.capture import SO_RCVBUFFORCE
from vxoam_lab.topology import Shape
from vxoam_lab.traffic import Transfer, open_socket

MONITOR = dict(monitor=True, monitor_hold_down=1)
STEER = MONITOR | dict(steer=True)
VXLAN = 4789


def health(vtep, remote="to-v2"):
    (result,) = vtep.appctl_json(f"vxoam/health {remote}").values()
    return result


def wait_health(vtep, remote="to-v2", timeout=60, **expected):
    """Waits until each named member has the given value, or satisfies the
    given function."""
    def check():
        result = health(vtep, remote)
        return all(want(result[key]) if callable(want)
                   else result.get(key) == want
                   for key, want in expected.items()) and result
    return wait_for(check, f"{vtep}'s health to have {expected}", timeout)


def wait_probes(vtep, count, remote="to-v2"):
    """Lets the monitor work for 'count' more probes."""
    target = health(vtep, remote)["probes"] + count
    return wait_health(vtep, remote, probes=lambda n: n >= target)


def wait_up(net):
    """Returns V1's health once both ends have confirmed their MTU."""
    wait_health(net.v2, "to-v1", state="up", mtu=bool)
    return wait_health(net.v1, state="up", mtu=bool)


def spine_links(net, spine):
    """Returns the spine's links to V1's leaf and to V2's."""
    return [spine.toward(leaf).link for leaf in net.leaves[:2]]


def ports_by_spine(net, back=False):
    """Returns the source ports of the tunnel packets that really cross each
    spine from V1 to V2, or back, once all monitored ports have been seen."""
    ports = set(health(net.v1)["ports"])
    ends = [net.v1.addr[net.family], net.v2.addr[net.family]]
    ends = ends[::-1] if back else ends
    captures = [spine.toward(net.leaves[back]).capture()
                for spine in net.spines]

    def seen():
        result = [sorted({p.sport for p in capture.packets(
            lambda p: [p.src, p.dst] == ends and p.vni is not None)}
            & ports) for capture in captures]
        return sum(map(len, result)) == len(ports) and result
    return wait_for(seen, "a probe on every port")


def names_link(net, suspect, near, far):
    """Returns whether 'suspect' is the link from 'near' to 'far'.  A hop that
    nothing gets to cannot be named."""
    return (net.lab.owner(suspect["after"]) is near
            and (suspect["before"] is None
                 or net.lab.owner(suspect["before"]) is far))


def log_lines(vtep):
    log = "".join(path.read_text() for path in vtep.dir.glob("ovs-v*.log"))
    return [line.split("|", 4)[4] for line in log.splitlines()
            if "|vxoam_monitor|" in line]


class Flows:
    """Many UDP flows from one tenant to another."""

    PORT = 9000

    def __init__(self, sender, receiver, count=200, port=PORT):
        self.PORT = port
        self.address = receiver.addr[4]
        self.server = open_socket(receiver, self.address, socket.SOCK_DGRAM)
        self.server.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 16 << 20)
        self.server.bind(("", self.PORT))
        self.clients = [open_socket(sender, self.address, socket.SOCK_DGRAM)
                        for _ in range(count)]
        for i, client in enumerate(self.clients):
            client.bind(("", self.source_port(i)
                         + 1000 * (port - Flows.PORT)))
        self.all = set(range(count))
        self._round = 0

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        for sock in self.server, *self.clients:
            sock.close()

    @staticmethod
    def source_port(flow):
        return 20000 + flow

    def deliver(self, flows=None, size=64, timeout=0.05):
        """Sends a datagram of IP length 'size' on each of 'flows', or on all,
        and returns the flows on which it arrived."""
        flows = sorted(self.all if flows is None else flows)
        self._round += 1
        self.server.settimeout(timeout)
        arrived = set()
        # A few at a time, so as not to overrun the switch's socket.
        for start in range(0, len(flows), 32):
            batch = flows[start:start + 32]
            for flow in batch:
                data = struct.pack("II", self._round, flow).ljust(size - 28)
                self.clients[flow].sendto(data, (self.address, self.PORT))
            try:
                while not arrived.issuperset(batch):
                    sent_in, flow = struct.unpack("II", self.server.recv(8))
                    if sent_in == self._round:
                        arrived.add(flow)
            except TimeoutError:
                pass
        return arrived

    def deliver_all(self, size=64):
        """Checks that one datagram on each flow arrives."""
        lost = self.all - self.deliver(size=size, timeout=10)
        assert not lost

    def outer_ports(self, vtep):
        """Returns the outer source port of each flow as it leaves 'vtep'."""
        capture = vtep.uplink.capture()

        def seen():
            self.deliver(timeout=0.005)
            ports = {p.inner.sport: p.sport for p in capture.packets(
                lambda p: p.outgoing and p.inner
                and p.inner.dport == self.PORT)}
            return len(ports) == len(self.all) and [
                ports[self.source_port(flow)] for flow in sorted(self.all)]
        return wait_for(seen, "a packet of every flow")


class Steady:
    """Sends 'rate' datagrams a second on each of 'flows', in a thread, and
    counts what arrives.  'rates' may give single flows other rates."""

    LONGEST = 900

    def __init__(self, flows, rate, size=200, rates=None):
        self.flows, self.size = flows, size
        self.rates = dict.fromkeys(flows.all, rate) | (rates or {})
        self.sent, self.arrived = Counter(), Counter()
        self.heard_at = dict.fromkeys(flows.all, 0.0)
        self._stop = False
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *exception):
        self._stop = True
        self._thread.join()

    def _run(self):
        flows = self.flows
        flows.server.setblocking(False)
        start = time.monotonic()
        due = [(start + random.random() / rate, flow)
               for flow, rate in self.rates.items()]
        heapq.heapify(due)

        while not self._stop and time.monotonic() < start + self.LONGEST:
            now = time.monotonic()
            for _ in range(64):
                when, flow = due[0]
                if when > now:
                    time.sleep(0.001)
                    break
                # After a stall, it does not make up for lost time.
                heapq.heapreplace(due, (max(when, now - 0.01)
                                        + 1 / self.rates[flow], flow))
                data = struct.pack("IId", 0, flow, now).ljust(self.size - 28)
                flows.clients[flow].sendto(data, (flows.address, flows.PORT))
                self.sent[flow] += 1
            with suppress(BlockingIOError):
                while True:
                    _, flow, at = struct.unpack("IId", flows.server.recv(16))
                    self.arrived[flow] += 1
                    self.heard_at[flow] = at

    def heard_since(self, when):
        """Returns the flows that have delivered a datagram sent after
        'when', by time.monotonic()."""
        return {flow for flow, at in self.heard_at.items() if at > when}

    def wait_all(self, timeout=60):
        """Waits until each flow has delivered a new datagram."""
        now = time.monotonic()
        wait_for(lambda: self.heard_since(now) == self.flows.all,
                 "every flow to arrive", timeout)

    def loss(self, packets):
        """Returns the share of the next 'packets' that are lost."""
        sent, arrived = self.sent.total(), self.arrived.total()
        wait_for(lambda: self.sent.total() >= sent + packets, timeout=120)
        return 1 - ((self.arrived.total() - arrived)
                    / (self.sent.total() - sent))


def kill(spine):
    """Makes 'spine' drop all that it would forward, in one step."""
    spine.nft("table inet dead { chain drops { type filter hook forward "
              "priority 0; policy drop; }; }")


def revive(spine):
    spine.nft("delete table inet dead")


def limit_spines(net, rate):
    """Has each spine carry only 'rate' packets a second from V1."""
    for spine in net.spines:
        spine.nft(f"""table ip full {{ chain drops {{
            type filter hook forward priority 10
            ip saddr {net.v1.addr[4]} limit rate over {rate}/second \
                burst {rate // 20} packets drop
            }}; }}""")


def flows_by_spine(net, flows):
    """Returns the flows that cross each spine, of those that get there."""
    captures = [spine.toward(net.leaves[0]).capture() for spine in net.spines]

    def seen():
        result = [{p.inner.sport - flows.source_port(0)
                   for p in capture.packets(lambda p: p.inner
                                            and p.inner.dport == flows.PORT)}
                  for capture in captures]
        return set.union(*result) == flows.all and result
    result = wait_for(seen, "a packet of every flow")
    for capture in captures:
        capture.close()
    return result


class ManyPeers(Shape):
    """V2 has 'count' more addresses, and V1 takes each for a peer.  Flow N of
    a Flows goes to peer N % count."""

    def __init__(self, count, flows):
        self.addresses = [f"198.19.0.{n + 1}" for n in range(count)]
        self.flows = flows

    def plan(self, net):
        net.owners["198.19.0.0/24"] = [net.v2]

    def finish(self, net):
        for address in self.addresses:
            net.v2.ip(f"address add {address}/32 dev br-phy preferred_lft 0")
        net.v1.add_tunnel("vx", "flow", 100)
        net.v1.ofctl("add-flows br-int -", "".join(
            f"in_port=eth1,udp,tp_src={Flows.source_port(n)},actions="
            f"set_field:{self.addresses[n % len(self.addresses)]}->tun_dst,"
            "vx\n" for n in range(self.flows)))


@contextmanager
def tcp_under_way(net):
    """Starts a transfer from A to B.  Yields it and the spine it crosses."""
    captures = [spine.toward(net.leaves[0]).capture() for spine in net.spines]
    with Transfer(net.a, net.b, net.b.addr[4], 4 << 20, port=5001) as tcp:
        assert tcp.run(until=100_000)
        (spine,) = [spine for spine, capture in zip(net.spines, captures)
                    if capture.packets(lambda p: p.inner
                                       and p.inner.dport == 5001)]
        yield tcp, spine
