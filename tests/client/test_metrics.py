"""The metrics, the rules and the dashboard, with Debian's Prometheus."""

import itertools
import json
import re
import time
from pathlib import Path
from urllib.parse import urlencode

from echo_lab import start_transit
from harness import skip, time_limit
from monitor_lab import STEER, wait_health, wait_up
from test_exporter import connect, get, start as start_exporter
from vxoam_lab import Line, Node, wait_for
from vxoam_lab.topology import Overlay

ICMP_LIMIT = False
HERE = Path(__file__).resolve().parent
RULES = HERE.parents[1] / "utilities/client/vxoam-alerts.yml"
DASHBOARD = HERE.parents[1] / "utilities/grafana/vxoam-dashboard.json"
BLAME = "link:vxoam_blaming_vteps:count"


class Racks(Overlay):
    """Two VTEPs under each leaf, and every leaf joined to three spines."""

    def _lay_underlay(self):
        self.leaves = [self._router(f"l{n + 1}")
                       for n in range(len(self.vteps) // 2)]
        self.spines = [self._router(f"s{n + 1}") for n in range(3)]
        for n, vtep in enumerate(self.vteps):
            self._join(vtep, self.leaves[n // 2])
        for leaf, spine in itertools.product(self.leaves, self.spines):
            self._join(leaf, spine)


def program(lab, name):
    path = lab.install.root.parent / "prometheus" / name
    if not path.exists():
        skip('Prometheus is not unpacked; run "make prometheus"')
    return path


def samples(text):
    return {name: float(value) for name, value in
            (line.rsplit(" ", 1) for line in text.splitlines()
             if not line.startswith("#"))}


def api(node, call, **arguments):
    """Asks the Prometheus on the loopback of 'node'.  Returns None if that is
    not ready yet."""
    connection = connect(node, port=9090)
    if not connection:
        return None
    with connection.sock:
        status, text = get(connection,
                           f"/api/v1/{call}?{urlencode(arguments)}")
    assert status in (200, 503), text
    return json.loads(text)["data"] if status == 200 else None


def query(node, expression, *labels):
    """Returns the value of each series, by the values of its 'labels'."""
    data = api(node, "query", query=expression)
    result = data["result"] if data else []
    values = {" ".join(series["metric"].get(label, "") for label in labels):
              float(series["value"][1]) for series in result}
    assert len(values) == len(result)
    return values


def start_prometheus(lab, node, vteps):
    """The exporters reach the switches by their control sockets, so they can
    all run beside Prometheus, off the fabric that is to be broken."""
    targets = []
    for port, vtep in enumerate(vteps, 9701):
        own, node.env = node.env, vtep.env
        start_exporter(node, f"--listen={port}")
        node.env = own
        targets.append(dict(targets=[f"127.0.0.1:{port}"],
                            labels=dict(instance=vtep.name)))
    (node.dir / "prometheus.yml").write_text(json.dumps({
        "global": dict(scrape_interval="2s", evaluation_interval="1s"),
        "rule_files": [str(RULES)],
        "scrape_configs": [dict(job_name="vxoam", static_configs=targets)]}))
    node.spawn([program(lab, "prometheus"), "--config.file=prometheus.yml",
                "--storage.tsdb.path=tsdb",
                "--web.listen-address=127.0.0.1:9090"], is_daemon=True)


def panel_query(panel, instance=".*"):
    """Fills in the variables, as Grafana does."""
    (target,) = panel["targets"]
    return (target["expr"].replace("$instance", instance)
            .replace("$__rate_interval", "1m"))


def wait_panel(node, panel, labels, check):
    """Waits for the panel to pass 'check', and sees that it has each label
    that it is to show."""
    expression = panel_query(panel)
    wait_for(lambda: check(query(node, expression, *labels.split())),
             f'the panel "{panel["title"]}"', 60)

    shown = set(re.findall(r"{{(\w+)}}",
                           panel["targets"][0].get("legendFormat", "")))
    if panel["type"] == "table":
        shown = set(panel["transformations"][0]["options"]["include"]["names"])
    if panel["type"] == "timeseries":
        data = api(node, "query_range", query=expression, step=1,
                   start=time.time() - 10, end=time.time())
    else:
        data = api(node, "query", query=expression)
    assert shown - {"Value"} <= {label for series in data["result"]
                                 for label in series["metric"]}

    # Choosing a VTEP that does not exist leaves nothing.
    assert query(node, panel_query(panel, "nobody")) in ({}, {"": 0})


def test_alert_rules(lab):
    promtool = program(lab, "promtool")
    node = Node(lab, "n")
    lab.start()
    node.run([promtool, "check", "rules", "--lint-fatal", RULES])
    node.run([promtool, "test", "rules", HERE / "alerts.yml"])
    for alert in re.findall(r"- alert: (\w+)", RULES.read_text()):
        assert f"alertname: {alert}\n" in (HERE / "alerts.yml").read_text()


@time_limit(400)
def test_fleet_with_a_dead_spine(lab):
    program(lab, "prometheus")
    node = Node(lab, "prometheus")
    net = Racks(lab, vteps=["vxoam"] * 6, vxoam=STEER)
    for router in net.routers:
        start_transit(router, options=f"--name={router}")
    start_prometheus(lab, node, net.vteps)

    def link(near, far):
        return f"{near} {near.toward(far).name}"

    def wait_blame(expected):
        wait_for(lambda: query(node, BLAME, "link") == expected,
                 f"the blame to be {expected}", 90)

    def wait_all_up():
        up = 'sum(vxoam_peers{state="up"})'
        wait_for(lambda: query(node, up) == {"": 30}, "every tunnel", 90)

    # The spine loses one link.  The other racks blame its end of that, each
    # knowing the spine by another address.
    wait_all_up()
    spine, last = net.spines[0], net.leaves[2]
    spine.toward(last).link.drop()
    wait_blame({link(spine, last): 4, link(last, spine): 2})
    assert len(query(node, "count by (after) (vxoam_suspect_link_peers"
                     f'{{device="{spine}"}})', "after")) == 2
    spine.toward(last).link.heal()
    wait_all_up()
    wait_blame({})

    # The whole spine dies.  Each rack blames its own link to it.
    for leaf in net.leaves:
        spine.toward(leaf).link.drop()
    blame = {link(leaf, spine): 2 for leaf in net.leaves}
    wait_blame(blame)

    racks = {vtep: vtep.uplink.peer.node for vtep in net.vteps}
    hurt = [(a, b) for a, b in itertools.permutations(net.vteps, 2)
            if racks[a] is not racks[b]]
    pairs = {f"{a} {b.addr[4]}" for a, b in hurt}

    def equals(expected):
        return lambda result: result == expected

    def ten(low, high):
        return lambda result: len(result) == 10 and all(
            low <= value <= high for value in result.values())

    checks = {
        "VTEPs": ("", equals({"": 6})),
        "Switches not answering": ("", equals({"": 0})),
        "Tunnels down": ("", equals({"": 0})),
        "Tunnels degraded": ("", equals({"": len(hurt)})),
        "Suspect links": ("", equals({"": 3})),
        "Left out": ("", equals({"": 0})),
        "Most blamed links": ("link", equals(blame)),
        "VTEPs that blame each link": ("link", equals(blame)),
        "Who blames what": ("instance link fault before", equals({
            f"{vtep} {link(leaf, spine)} dead {spine.toward(leaf).addr[4]}": 4
            for vtep, leaf in racks.items()})),
        "Peers that are hard to reach": ("remote", equals({
            vtep.addr[4]: 4 for vtep in net.vteps})),
        "Tunnels that are not up": ("instance remote state", equals({
            f"{pair} degraded": 1 for pair in pairs})),
        "Bad source ports": ("instance remote", lambda r: set(r) == pairs),
        "Probe loss, worst 10": (
            "instance remote", lambda r: set(r) < pairs and ten(0.01, 1)(r)),
        "Tenant packets lost, worst 10": ("instance remote", ten(0, 0)),
        "Round-trip time, worst 10": ("instance remote", ten(1e-6, 10)),
        "Path MTU, lowest 10": ("instance remote", ten(1500, 1500)),
    }
    dashboard = json.loads(DASHBOARD.read_text())
    panels = {panel["title"]: panel for panel in dashboard["panels"]}
    assert list(checks) == [panel["title"] for panel in dashboard["panels"]]
    for title, (labels, check) in checks.items():
        wait_panel(node, panels[title], labels, check)

    metric, label = re.fullmatch(
        r"label_values\((\w+), (\w+)\)",
        dashboard["templating"]["list"][1]["query"]).groups()
    assert api(node, f"label/{label}/values", **{"match[]": metric}) == [
        vtep.name for vtep in net.vteps]

    alerts = query(node, 'ALERTS{alertname="VxoamLinkSuspect"}', "link")
    assert set(alerts) == set(blame)
    assert set(query(node, 'ALERTS{alertname="VxoamPathAvoided"}',
                     "instance", "remote")) == pairs

    _, text = get(connect(node, port=9701))
    node.run([program(lab, "promtool"), "check", "metrics"], stdin=text)
    for name in re.findall(r"(?<![\w:])vxoam_\w+", RULES.read_text()):
        assert re.search(f"^{name}[{{ ]", text, re.MULTILINE)

    # A peer that has no series of its own still counts for its link.
    values = samples(net.v1.appctl("vxoam/metrics peers=0"))
    assert [value for name, value in values.items()
            if name.startswith("vxoam_suspect_link_peers")] == [4]
    values = samples(net.v1.appctl("vxoam/metrics links=0"))
    assert values["vxoam_suspect_links_omitted"] == 1
    assert not any("link=" in name for name in values)

    lost = net.vteps[5]
    lost.uplink.link.drop()
    (lost.agent if lab.agents else lost).stop()
    wait_panel(node, panels["Switches not answering"], "", equals({"": 1}))
    wait_panel(node, panels["Tunnels down"], "", equals({"": 5}))


def test_values_and_bounds(lab):
    net = Line(lab, vteps=("vxoam", "vxoam", "vxoam"), vxoam=STEER)
    wait_up(net)
    net.v3.uplink.link.drop()
    wait_health(net.v1, "to-v3", state="down")

    up, down = (f'{{remote="{v.addr[4]}"' for v in (net.v2, net.v3))
    assert net.v1.output("ovs-vxoam metrics output=vxoam.prom") == ""
    values = samples((net.v1.dir / "vxoam.prom").read_text())
    assert values[f"vxoam_peer_mtu_bytes{up}}}"] == 1500
    assert values[f'vxoam_peer_state{up},state="up"}}'] == 1
    assert values[f"vxoam_peer_samples_total{up}}}"] > 0
    assert 0 < values[f"vxoam_peer_rtt_seconds{up}}}"] < 10
    assert values[f'vxoam_peer_info{{name="to-v2",{up[1:]}}}'] == 1
    assert {f"vxoam_{name}_total"
            for name in net.v1.appctl_json("vxoam/stats")} <= set(values)

    # A router that does not report goes by its address.
    after = net.routers[0].toward(net.v1).addr[4]
    wait_health(net.v1, "to-v3", suspects=bool)
    assert samples(net.v1.output("ovs-vxoam metrics"))[
        f'vxoam_suspect_link_peers{{after="{after}",before="",device="",'
        f'fault="dead",link="after {after}"}}'] == 1

    # The peer that needs attention is the one to be kept.
    values = samples(net.v1.appctl("vxoam/metrics peers=1"))
    assert values[f'vxoam_peer_state{down},state="down"}}'] == 1
    assert not any(net.v2.addr[4] in name for name in values)
    assert values["vxoam_peers_omitted"] == 1
    assert values['vxoam_peers{state="up"}'] == 1

    as_json = json.loads(net.v1.output("ovs-vxoam --json metrics peers=0"))
    assert as_json["vxoam_peers_omitted"]["samples"][0]["value"] == 2


def test_mtu_without_the_monitor(lab):
    net = Line(lab, vxoam=dict(pmtud=True))
    net.links[1].set_mtu(1400)
    net.warm(4)
    name = f'vxoam_peer_mtu_bytes{{remote="{net.v2.addr[4]}"}}'
    net.a.ping(net.b.addr[4], 1450)
    wait_for(lambda: samples(net.v1.output("ovs-vxoam metrics")).get(name)
             == 1400, "the MTU")


def test_errors_keep_the_old_file(lab):
    v1 = Line(lab).v1
    (v1.dir / "old.prom").write_text("old\n")
    for arguments, message in (("peers=x output=old.prom", "peers=x"),
                               ("output=", "needs one file name"),
                               ("output=no/such.prom", "cannot write"),
                               ("output=.", "cannot write")):
        done = v1.run(f"ovs-vxoam metrics {arguments}", check=False)
        assert done.returncode == 2 and message in done.stderr
    assert (v1.dir / "old.prom").read_text() == "old\n"
    assert not list(v1.dir.glob("*.tmp"))
