"""ovs-vxoam-controller, with three VTEPs.

                 +== S1 ==+== L2 == V2
    V1 == L1 ====+== S2 ==+
          |      +== S3 ==+== L3 == V3
      controller
"""

import itertools
import json
import os
import signal
import socket
import xml.etree.ElementTree
from collections import Counter

import paths_wire as wire
from echo_lab import counter, wait_counter
from harness import cases, time_limit
from paths_lab import (CONTROLLER, FLOW, FLOW6, SURE, fabric, names, routes,
                       start_controller, stopped, true_routes, write_keys)
from vxoam_lab import Node, wait_for

ICMP_LIMIT = False


def setup(lab, reporting="none", underlay=4, n_vteps=3):
    net = fabric(lab, reporting, keys=True, underlay=underlay, spines=3,
                 vteps=["vxoam"] * n_vteps)
    vteps = net.leaves[0].dir / "vteps"
    vteps.write_text("".join(f"{vtep.addr[underlay]} name={vtep}\n"
                             for vtep in net.vteps))
    return net, start_controller(lab, net, f"--vteps={vteps}")


def ask(node, command):
    return node.appctl_json(command, target=CONTROLLER)


def by_pair(lab, net, mesh):
    results = {tuple(net.vteps.index(lab.owner(result[end]))
                     for end in ("from", "remote")): result
               for result in mesh["pairs"]}
    assert sorted(results) == list(itertools.permutations(range(3), 2))
    return results.items()


@time_limit(120)
@cases(dict(underlay=4, reporting="all"), dict(underlay=6, reporting="some"),
       dict(underlay=4, reporting="none"))
def test_mesh(lab, underlay, reporting):
    net, node = setup(lab, reporting, underlay)
    mesh = ask(node, f"vxoam/mesh {SURE}")
    for pair, result in by_pair(lab, net, mesh):
        assert routes(lab, result) == true_routes(net, *pair)
        assert result["suspects"] == []
    assert mesh["healthy"]

    # This is also in the way of some of the controller's own datagrams.
    spine, leaf = net.spines[1], net.leaves[2]
    spine.toward(leaf).link.drop()
    mesh = ask(node, "vxoam/mesh confidence=99.99")
    for pair, result in by_pair(lab, net, mesh):
        assert routes(lab, result) == true_routes(
            net, *pair, without=spine if 2 in pair else None)
        assert [lab.owner(suspect["after"])
                for suspect in result["suspects"]] == (
            [leaf] if pair[0] == 2 else [spine] if pair[1] == 2 else [])
    assert not mesh["healthy"]
    assert all(lab.owner(result[end]).name == result[f"{end}_name"]
               for result in mesh["pairs"] for end in ("from", "remote"))
    assert sum(suspect["pairs"] for suspect in mesh["suspects"]) == 4


def test_matrix(lab):
    net, node = setup(lab, "all")
    v1, v2, v3 = (vtep.addr[4] for vtep in net.vteps)
    odd = "<b>&'x"
    (node.dir / "vteps").write_text(
        f'{v1} name="hv1",\n{v2}\n{v3}, name="{odd}"\n')
    end = net.spines[1].toward(net.leaves[2])
    end.link.drop(f"ip daddr {v3} udp dport 4789")
    blame = f"s2 {end.name}: blamed by 2 VTEPs, in 2 pairs"

    done = node.run(f"ovs-vxoam mesh {SURE}", check=False)
    lines = [" ".join(line.split()) for line in done.stdout.splitlines()]
    assert lines[:4] == [rf"from \ to hv1 {v2} {odd}",
                         f"hv1 {v1} - ok (3) BAD (2)",
                         f"{v2} ok (3) - BAD (2)",
                         f"{odd} {v3} ok (3) ok (3) -"]
    assert blame in lines and lines[-1] == "4 of 6 pairs are healthy."
    assert sum(line.endswith(f"suspect: s2 {end.name}") for line in lines) == 2
    assert done.returncode == 1

    done = node.run(f"ovs-vxoam mesh --svg {SURE}", check=False)
    svg = xml.etree.ElementTree.fromstring(done.stdout)
    places = {}
    for text in svg.findall(".//{*}text"):
        places.setdefault(text.text, []).append(text.get("x"))
    assert places["BAD (2)"] == places[odd][:1] * 2
    assert len(places["ok (3)"]) == 4 and f"Suspect: {blame}" in places
    assert done.returncode == 1

    # Long names leave room only for symbols.  One VTEP's failure takes a line
    # for each direction.
    (node.dir / "vteps").write_text(
        f"{v1} name={'a' * 40}\n{v2}\n{v3} name={'c' * 40}\n")
    lab.allow_log("invalid vxlan flags")
    net.v2.vxoam(pd=False)
    text = node.run(f"ovs-vxoam mesh {SURE}", check=False).stdout
    assert [line[44:] for line in text.splitlines()[:4]] == [
        " 1 2 3", "   o B", " s   s", " . o"]
    assert f"  {v2}, in all 2 pairs from it" in text
    assert f"  {v2}, in all 2 pairs to it" in text
    assert text.count("; suspect: ") == 1


def test_mesh_of_1000_is_sampled(lab):
    """None of the VTEPs exists, so each pair takes as long as it can."""
    node = Node(lab, "n")
    lab.start()
    (node.dir / "vteps").write_text("".join(
        (f"2001:db8::{n + 1:x}" if n % 10 == 0
         else f"198.18.{n // 200}.{n % 200 + 1}")
        + f" name=hv{n} via=127.0.0.1:9\n" for n in range(1000)))
    node.daemon(f"{CONTROLLER} --key-file={write_keys(node)} --vteps=vteps "
                "--listen=127.0.0.1 --rate=10000")

    def pairs(mesh):
        return [(p["from_name"], p["remote_name"]) for p in mesh["pairs"]]

    def first_pairs(arguments):
        number = ask(node, f"vxoam/mesh follow=true {arguments}")["id"]
        ask(node, f"vxoam/stop {number}")
        news = ask(node, f"vxoam/follow {number}")
        return pairs(news["result"])[:16], news["text"]

    mesh = json.loads(node.run("ovs-vxoam --json mesh timeout=10", check=False,
                               timeout=150).stdout)
    assert len(set(pairs(mesh))) == len(mesh["pairs"]) == 2000
    for names_at_one_end in zip(*pairs(mesh)):
        assert Counter(names_at_one_end) == {f"hv{n}": 2 for n in range(1000)}
    assert all((":" in p["from"]) == (":" in p["remote"])
               and p["from"] != p["remote"] for p in mesh["pairs"])
    assert mesh["possible_pairs"] == 900 * 899 + 100 * 99

    same, text = first_pairs(f"seed={mesh['seed']}")
    assert same == pairs(mesh)[:16]
    assert same != first_pairs(f"seed={mesh['seed'] + 1}")[0]
    assert "\n50 hv980 .. hv999" in text and "stopped before" in text
    assert f"among 1000 VTEPs; seed={mesh['seed']} repeats it" in text


@cases(tenant=[4, 6])
def test_track(lab, tenant):
    net, node = setup(lab, "some", n_vteps=2)
    net.warm(tenant)
    captures = {spine.name: spine.toward(net.leaves[0]).capture()
                for spine in net.spines}
    with net.a.socket({4: socket.AF_INET, 6: socket.AF_INET6}[tenant],
                      socket.SOCK_DGRAM) as sock:
        sock.bind(("", 40000))
        sock.sendto(b"tenant", (net.b.addr[tenant], 9))
    [(spine, packet)] = wait_for(lambda: [
        (name, packet) for name, capture in captures.items()
        for packet in capture.packets(
            lambda p: p.inner and p.inner.sport == 40000 and not p.quote)])

    flow = (FLOW if tenant == 4 else FLOW6).format(40000)
    result = ask(node, f"vxoam/track v2 from=v1 flow={flow}")
    assert (result["sport"], result["predicted"]) == (packet.sport, lab.dpdk)
    assert names(lab, result["hops"]) == ("l1", spine, "l2", "v2")
    assert result["vni"] == 100


def test_many_transactions_between_one_pair(lab):
    net, node = setup(lab, "all", n_vteps=2)
    clients = [node.spawn(f"ovs-vxoam --json paths v2 from=v1 {SURE} vni={n}")
               for n in range(1, 9)]
    for n, client in enumerate(clients, 1):
        assert client.wait() == 0
        result = json.loads(client.output())
        assert (routes(lab, result), result["vni"]) == (true_routes(net), n)
    assert ask(node, "vxoam/show")["transactions"] == 0


def test_ingress_with_a_management_address(lab):
    net, node = setup(lab, n_vteps=2)
    net.v1.ip("address add 192.0.2.2/32 dev br-phy")
    net.v1.vxoam(pd_listen=5555)
    node.ip(f"route add 192.0.2.2 via {net.v1.addr[4]}")
    (node.dir / "vteps").write_text(f"{net.v1.addr[4]} via=192.0.2.2:5555\n")

    done = node.run(f"ovs-vxoam mesh {net.v2.addr[4]} from={net.v1.addr[4]} "
                    + SURE)
    assert done.stdout.split()[3:7] == [net.v1.addr[4], net.v2.addr[4],
                                        "ok", "(3)"]
    assert done.stdout.endswith("\n1 of 1 pairs are healthy.\n")


def test_ingress_that_will_not_send(lab):
    net, node = setup(lab, n_vteps=2)
    result = ask(node, "vxoam/paths v2 from=v1 size=9000")
    assert result["error"] == "size is more than the uplink's MTU"

    write_keys(net.v1, "7 hmac-sha-256 another-secret\n")
    done = node.run("ovs-vxoam paths v2 from=v1", check=False)
    assert done.returncode == 2 and "does not answer" in done.stdout
    assert counter(net.v1, "pd_drop_auth_wrong_key")
    assert not counter(net.v1, "pd_probes_sent")


def test_stray_and_forged_reports(lab):
    net, node = setup(lab, n_vteps=2)
    v1, v2 = (vtep.addr[4] for vtep in net.vteps)
    sock = node.socket(socket.AF_INET, socket.SOCK_DGRAM)

    def forge(transaction):
        egress = bytes([4, 0, 64, 0]) + bytes(16) + socket.inet_aton(v2)
        tlvs = [wire.tlv(wire.TRANSACTION, transaction),
                wire.tlv(wire.REPORTER, egress)]
        sock.sendto(wire.probe(v1, v2, tlvs, (7, "hmac-sha-256", "guess")),
                    (node.address, wire.PORT))

    # These are dropped before any digest is computed.
    for _ in range(100):
        forge(os.urandom(16))
    wait_counter(node, "pd_drop_no_transaction", 100, CONTROLLER)
    assert counter(node, "pd_drop_auth_wrong_key", CONTROLLER) == 0

    injected = node.toward(net.v1).capture()
    client = node.spawn("ovs-vxoam --json paths v2 from=v1 count=1000")
    packet = injected.wait(lambda p: p.dport == wire.PORT and p.outgoing)[0]
    forge(packet.payload[20 + 16 + 128 + 8:][:16])
    wait_counter(node, "pd_drop_auth_wrong_key", 1, CONTROLLER)
    client.stop(signal.SIGINT)
    assert all(len(path["hops"]) > 1 or not path["reached"]
               for path in json.loads(client.output())["paths"])


def test_datagrams_that_find_no_room_are_counted(lab):
    _, node = setup(lab, n_vteps=2)

    def dropped():
        stats = ask(node, "vxoam/stats")
        return stats["pd_drop_bad_datagram"], stats["pd_drop_overrun"]

    sock = node.socket(socket.AF_INET, socket.SOCK_DGRAM)
    with stopped(node.controller):
        for _ in range(1000):
            sock.sendto(bytes(8000), (node.address, wire.PORT))
    wait_for(lambda: sum(dropped()) == 1000, "each one to be counted")
    assert all(dropped())


def test_restarts(lab):
    net, node = setup(lab, n_vteps=2)
    client = node.spawn("ovs-vxoam paths v2 from=v1 count=1000")
    wait_for(lambda: counter(net.v1, "pd_probes_injected") > 20, "probes")
    lab.allow_log("connection dropped|Broken pipe")
    node.controller.stop()
    assert client.wait() == 2

    start_controller(lab, net, f"--vteps={node.dir}/vteps")
    net.v1.restart()
    net.warm_underlay()
    result = ask(node, f"vxoam/paths v2 from=v1 {SURE}")
    assert routes(lab, result) == true_routes(net) and result["healthy"]
