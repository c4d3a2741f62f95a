"""ovs-vxoam check and mtu.  One command has to solve each fault."""

import hmac
import json
import re

from echo_client import Client, prefix, target, tlv
from echo_lab import start_transit
from harness import cases, slow
from paths_lab import write_keys
from vxoam_lab import Fabric, Line, wait_for
from vxoam_lab.shapes import Nat, PerPacket, Silent, TunnelOnly

ON = dict(echo=True, pd=True)
ABOUT = 64510

# A reply that a busy machine holds up must not count as lost.
QUICK = "count=4 timeout=2s"


def run(vtep, command):
    done = vtep.run(f"ovs-vxoam --json {command}", check=False)
    assert done.returncode in (0, 1), done.stderr
    return json.loads(done.stdout), done.returncode


def check(vtep, arguments=QUICK):
    """Returns the result, and the causes by address."""
    result, status = run(vtep, f"check {arguments}")
    causes = {address: [problem["cause"] for problem in peer["problems"]]
              for address, peer in result.items() if peer["problems"]}
    assert status == bool(causes)
    return result, causes


def only_problem(net, cause, arguments=QUICK, at=1):
    """Checks that there is just one problem, and returns its entry."""
    result, causes = check(net.v1, arguments)
    address = net.remote_ip[net.vteps[at]]
    assert causes == {address: [cause]}, result
    return result[address] | result[address]["problems"][0]


def narrow(link, mtu=1400):
    """Silently.  The filter counts the Ethernet header."""
    link.drop(f"meta length > {mtu + 14}")


def ends(link, family=4):
    return [end.addr[family] for end in link.ends]


def owners(lab, link):
    return [lab.owner(link[side]).name for side in ("after", "before")]


@cases(dict(underlay=4, encap="vxlan", inner=1450),
       dict(underlay=6, encap="geneve", inner=1430),
       dict(underlay=4, encap="gre", inner=1458))
def test_healthy_fabric(lab, underlay, encap, inner):
    net = Fabric(lab, spines=2, vteps=["vxoam"] * 3, underlay=underlay,
                 encap=encap, vxoam=dict(echo=True))
    net.v2.vxoam(name="hv2")
    result, causes = check(net.v1)
    assert not causes
    assert set(result) == {v.addr[underlay] for v in net.vteps[1:]}
    for peer in result.values():
        assert (peer["inner_mtu"], peer["vnis"]) == (inner, [100])
        assert (peer["ports_good"], peer["loss_percent"]) == (32, 0)
    assert result[net.v2.addr[underlay]]["name"] == "hv2"

    text = net.v1.output(f"ovs-vxoam check hv2 {QUICK}")
    assert re.search(rf" hv2 +yes +{inner} +32/32 +0.0% +[\d.]+ ms +ok", text)
    assert "1 peer checked, no problems." in text


def test_silent_narrow_link(lab):
    net = Line(lab, routers=3, vxoam=dict(echo=True))
    narrow(net.links[2])
    found = only_problem(net, "narrow-path")
    assert found["inner_mtu"] == 1350
    assert owners(lab, found["narrow_link"]) == ["r2", "r3"]
    assert found["narrow_link"]["before"] in found["advice"]
    assert "vxoam-pmtud=true and vxoam-monitor=true" in found["advice"]
    assert not check(net.v1, f"{QUICK} tenant-mtu=1350")[1]


def test_narrow_link_that_tenants_are_told_of(lab):
    net = Line(lab, routers=2, vxoam=dict(echo=True, pmtud=True))
    net.links[1].set_mtu(1400)
    result, causes = check(net.v1)
    assert not causes and result[net.v2.addr[4]]["inner_mtu"] == 1350

    # Without ICMP, it takes the monitor to tell them.
    narrow(net.links[1], 1300)
    assert "set vxoam-monitor=true" in only_problem(net,
                                                    "narrow-path")["advice"]
    net.v1.vxoam(monitor=True)
    wait_for(lambda: not check(net.v1)[1], "tenants to be told")

    # With that off here only, it is still one fault.
    net.v1.vxoam(pmtud=False)
    only_problem(net, "narrow-path")


@cases(reporting=[False, True])
def test_dead_spine(lab, reporting):
    net = Fabric(lab, vxoam=ON)
    spine = net.spines[1]
    if reporting:
        for router in net.routers:
            start_transit(router, options=f"--name={router}")
    for end in spine.interfaces:
        end.link.drop("udp dport 4789")

    found = only_problem(net, "bad-path")
    assert 0 < found["ports_good"] < 32 and found["inner_mtu"] == 1450
    suspect, = found["suspects"]
    assert lab.owner(suspect["after"]) is net.leaves[0]
    assert f"after {suspect['after']}" in found["advice"]
    if reporting:
        assert suspect["before"] == spine.toward(net.leaves[0]).addr[4]
        assert suspect["before"] in found["advice"]


@cases(reporting=[False, True])
def test_lossy_link(lab, reporting):
    net = Fabric(lab, vxoam=ON)
    if reporting:
        start_transit(*net.routers)
    link = net.spines[2].toward(net.leaves[1]).link
    link.drop("udp dport 4789 numgen random mod 100 < 20")

    found = only_problem(net, "bad-path", "timeout=2s")
    assert 0 < found["loss_percent"] < 15
    assert link[net.leaves[1]].addr[4] in found["advice"]
    for spine in net.spines[:2] + net.spines[3:]:
        for end in spine.interfaces:
            assert not any(re.search(rf"{address}\b", found["advice"])
                           for address in ends(end.link))


def test_loss_on_the_way_back_names_no_link(lab):
    net = Fabric(lab, vxoam=ON)
    net.spines[0].interfaces[0].link.drop(f"ip saddr {net.v2.addr[4]}")
    found = only_problem(net, "bad-path")
    assert (found["loss_percent"], found["suspects"]) == (0, [])
    assert found["return_loss_percent"] > 0
    assert "The way out is clean" in found["advice"]


def test_missing_vni(lab):
    net = Line(lab, vteps=["vxoam"] * 3, vxoam=ON)
    for vtep, far, vni in ((net.v1, net.v2, 200), (net.v1, net.v2, 300),
                           (net.v2, net.v1, 300)):
        if lab.agents == "agent":
            vtep.add_tunnel(far.addr[4], vni)
        else:
            vtep.add_bridge(f"br{vni}")
            vtep.add_tunnel(f"t{vni}", far.addr[4], vni, bridge=f"br{vni}")
    for vtep in net.v1, net.v2:
        wait_for(lambda: "key 300" in vtep.appctl("vxoam/show"), "the tunnel")

    found = only_problem(net, "vni-missing")
    assert (found["vnis"], found["missing_vnis"]) == ([100, 300], [200])
    assert "VNI 200" in found["advice"]
    assert not check(net.v1, f"{QUICK} vni=100")[1]


@cases(how=["drop", "reject"])
def test_blocked_tunnel_port(lab, how):
    net = Line(lab, routers=2, vxoam=ON)
    net.routers[1].nft(f"""table inet firewall {{ chain forward {{
        type filter hook forward priority 0
        udp dport 4789 {how}
    }}; }}""")
    assert "UDP port 4789" in only_problem(net, "tunnel-blocked")["advice"]


@cases(peer=["off", "echo-off", "linux"])
def test_peer_with_oam_off(lab, peer):
    lab.allow_log("invalid vxlan flags")
    net = Line(lab, vteps=("vxoam", "linux" if peer == "linux" else "vxoam"),
               vxoam=ON)
    if peer != "linux":
        net.v2.vxoam(echo=False, pd=peer == "echo-off")
    advice = only_problem(net, "no-oam")["advice"]
    assert "vxoam-echo=true" in advice
    assert ("has vxoam-echo off" in advice) == (peer == "echo-off")


def test_misspelt_key(lab):
    """The peer has the setting right, which is not a second problem."""
    lab.allow_log("unknown key")
    net = Line(lab, vxoam=ON)
    net.v2.vxoam(pmtud=True)
    net.v1.vxoam(pmtdu=True)
    found = only_problem(net, "setting-unknown", at=0)
    assert found["local"] and "did you mean vxoam-pmtud?" in found["advice"]

    # The advice is a command that works.
    net.v1.run(re.search('"(ovs-vsctl [^"]*)"', found["next_step"])[1])
    net.v1.vxoam(pmtdu=None)
    assert not check(net.v1)[1]


def test_peers_that_are_down(lab):
    net = Line(lab, vteps=["vxoam"] * 3, vxoam=ON)
    net.v2.uplink.link.drop()
    net.routers[0].ip(f"route add unreachable {net.v3.addr[4]}")
    result, causes = check(net.v1)
    assert causes == {v.addr[4]: ["down"] for v in net.vteps[1:]}
    silent, unreachable = (result[v.addr[4]] for v in net.vteps[1:])
    assert silent["inner_mtu"] is None
    assert "does not answer at all" in silent["problems"][0]["advice"]
    assert "cannot reach the peer" in unreachable["problems"][0]["advice"]


def test_settings_that_differ(lab):
    net = Line(lab, vxoam=ON)
    net.v2.vxoam(pd=False)
    assert ("vxoam-pd is true here and false on the peer"
            in only_problem(net, "settings-differ")["advice"])

    net.v2.vxoam(pd=True, key_file=write_keys(net.v2))
    assert "Only the peer" in only_problem(net, "settings-differ")["advice"]
    net.v1.vxoam(key_file=write_keys(net.v1, "7 hmac-sha-256 other-secret\n"))
    assert "signing key" in only_problem(net, "settings-differ")["advice"]

    # This difference does no harm.
    write_keys(net.v1)
    net.v2.vxoam(monitor=True)
    wait_for(lambda: not check(net.v1)[1], "the new key to be read")
    assert "vxoam-monitor is false here" in net.v1.output(
        f"ovs-vxoam check {QUICK}")


def test_untidy_fabric_beside_the_monitor(lab):
    """Replies to a check have receipts, as do those that go astray when two
    VTEPs share an address."""
    net = Fabric(lab, spines=2, vxoam=ON | dict(monitor=True),
                 shapes=[TunnelOnly(1), Nat(2)])
    remote = net.remote_ip[net.v2]
    wait_for(lambda: net.v1.appctl_json("vxoam/health")[remote]["state"]
             == "up", "the monitor")
    result, causes = check(net.v1, "timeout=2s")
    assert not causes and result[remote]["vnis"] == [100]
    assert not net.v1.appctl_json("vxoam/health")[remote]["shared_address"]


def test_paths_says_why_no_report_came(lab):
    lab.allow_log("invalid vxlan flags")
    net = Line(lab, vxoam=ON)

    def finding(arguments=""):
        result, status = run(net.v1, f"paths to-v2 max-ports=2 {arguments}")
        assert (result["status"], status) == ("no OAM reply", 1)
        problem, = result["problems"]
        return f"{problem['cause']}: {problem['finding']}"

    net.links[1].drop("udp dport 4789")
    text = net.v1.run("ovs-vxoam paths to-v2 max-ports=2", check=False).stdout
    assert "VNI 100: tunnel-blocked\n  The tunnel is blocked" in text
    net.links[1].heal()

    narrow(net.links[1])
    assert finding("size=1500").startswith("narrow-path: ")
    net.v2.vxoam(key_file=write_keys(net.v2))
    assert finding().startswith("settings-differ: Only the peer")
    net.v2.vxoam(pd=False)
    assert finding() == "no-oam: The peer has vxoam-pd off."
    net.v2.vxoam(allow="none")
    assert "does not allow this host" in finding()


def test_ping_says_why_no_reply_came(lab):
    net = Line(lab, vxoam=ON)
    for match, arguments, words in [
            ("udp dport 4789", "", "The tunnel is blocked"),
            ("udp sport 40000", "", "source port 40000 is broken"),
            ("meta length > 1414", "size=1401", "of 1401 bytes do not")]:
        net.links[1].drop(match)
        result, status = run(net.v1, f"ping -c 1 to-v2 sport=40000 "
                                     f"timeout=2s {arguments}")
        assert status == 1 and words in result["verdict"]
        net.links[1].heal()


@cases(dict(icmp=True, underlay=4, link=1),
       dict(icmp=True, underlay=6, link=2),
       dict(icmp=False, underlay=4, link=0),
       dict(icmp=False, underlay=6, link=3))
def test_mtu_names_the_link(lab, icmp, underlay, link):
    net = Line(lab, routers=3, underlay=underlay, vxoam=dict(echo=True))
    overhead = {4: 50, 6: 70}[underlay]
    result, status = run(net.v1, "mtu to-v2")
    assert (result["mtu"], result["inner_mtu"], result["narrow_link"],
            status) == (1500, 1500 - overhead, None, 0)

    if icmp:
        net.links[link].set_mtu(1401)
    else:
        narrow(net.links[link], 1401)
    for _ in range(2):          # What the first run leaves must not matter.
        result, status = run(net.v1, "mtu to-v2")
        assert (result["mtu"], result["inner_mtu"], result["icmp"],
                status) == (1401, 1401 - overhead, icmp, 0)
        assert owners(lab, result["narrow_link"]) == [
            end.node.name for end in net.links[link].ends]


def test_mtu_behind_silent_routers_and_on_the_way_back(lab):
    net = Line(lab, routers=3, vxoam=dict(echo=True), shapes=[Silent("r2")])
    narrow(net.links[2])
    net.links[1].drop(f"ip saddr {net.v2.addr[4]} meta length > 1314")
    result, _ = run(net.v1, "mtu to-v2")
    assert (result["mtu"], result["return_mtu"]) == (1400, 1300)
    assert owners(lab, result["narrow_link"]) == ["r1", "r3"]
    assert result["silent_hops"] == 1

    net.links[0].drop()
    result, status = run(net.v1, "mtu to-v2")
    assert (result["mtu"], status) == (None, 1)
    assert result["problems"][0]["cause"] == "down"


def test_mtu_is_unsure_if_ports_do_not_fix_the_path(lab):
    net = Fabric(lab, spines=2, vxoam=ON, shapes=[PerPacket()])
    narrow(net.spines[1].interfaces[1].link)
    result, status = run(net.v1, "mtu to-v2")
    assert (result["problems"][0]["cause"], status) == ("unsure", 1)
    assert "no small ones" in only_problem(net, "bad-path")["advice"]


@slow
def test_mtu_of_a_peer_without_oam(lab):
    net = Line(lab, routers=2, vteps=("vxoam", "linux"), vxoam=ON)
    narrow(net.links[1])
    result, _ = run(net.v1, "mtu to-v2")
    assert (result["inner_mtu"], result["mode"]) == (1350, "udp")
    assert owners(lab, result["narrow_link"]) == ["r1", "r2"]


def test_about_wire_format(lab):
    net = Line(lab, vxoam=dict(echo=True, allow="198.18.0.0/15"))
    secret = "correct-horse-battery-staple"
    net.v2.vxoam(name="hv2", trace_dscp="af11", key_file=write_keys(net.v2))
    client = Client(net.routers[0].socket, net.v2.addr[4])

    def ask(value):
        reply = client.ask(target(prefix(net.v2.addr[4])) + tlv(ABOUT, value))
        (kind, text), = reply.tlvs
        assert kind == ABOUT and reply.code == 103
        return re.sub(r"time=\d{10}\n", "time=T\n", text.decode())

    assert ask(bytes(4)) == (
        "bare-flag=alert\necho=true\nmonitor=false\nmss-clamp=false\n"
        "name=hv2\npd=false\npmtud=false\nrate=1000\nsigning=on\n"
        "steer=false\ntime=T\ntrace=false\ntrace-dscp=10\n")

    signed = bytes(8) + Client.HANDLE.to_bytes(4, "big") + bytes(16)
    digest = hmac.digest(secret.encode(), signed, "sha256")[:16]
    assert "signing=on\n" in ask(bytes([1, 7, 0, 0]) + digest)
    assert "signing=mismatch\n" in ask(bytes([1, 8, 0, 0]) + digest)
    assert "signing=mismatch\n" in ask(bytes([1, 7, 0, 0]) + bytes(16))
    assert "signing=on\n" in ask(bytes([1, 7]))
