"""ovs-vxoam metrics, with Debian's Prometheus."""

import http.client
import json
import re
import socket
from pathlib import Path
from urllib.parse import quote

from harness import skip
from monitor_lab import (STEER, ports_by_spine, spine_links, wait_health,
                         wait_up)
from vxoam_lab import Fabric, Line, Node, wait_for

ICMP_LIMIT = False
HERE = Path(__file__).resolve().parent
RULES = HERE.parents[1] / "utilities/client/vxoam-alerts.yml"


def program(lab, name):
    path = lab.install.root.parent / "prometheus" / name
    if not path.exists():
        skip('Prometheus is not unpacked; run "make prometheus"')
    return path


def samples(text):
    return {name: float(value) for name, value in
            (line.rsplit(" ", 1) for line in text.splitlines()
             if not line.startswith("#"))}


def query(node, expression):
    """Asks the Prometheus on the loopback of 'node'."""
    connection = http.client.HTTPConnection("127.0.0.1")
    with node.socket(socket.AF_INET, socket.SOCK_STREAM) as connection.sock:
        if connection.sock.connect_ex(("127.0.0.1", 9090)):
            return []
        connection.request("GET", f"/api/v1/query?query={quote(expression)}")
        response = connection.getresponse()
        return (json.load(response)["data"]["result"]
                if response.status == 200 else [])


def test_alert_rules(lab):
    promtool = program(lab, "promtool")
    node = Node(lab, "n")
    lab.start()
    node.run([promtool, "check", "rules", "--lint-fatal", RULES])
    node.run([promtool, "test", "rules", HERE / "alerts.yml"])
    for alert in re.findall(r"- alert: (\w+)", RULES.read_text()):
        assert f"alertname: {alert}\n" in (HERE / "alerts.yml").read_text()


def test_scrape(lab):
    prometheus = program(lab, "prometheus")
    net = Fabric(lab, vxoam=STEER)
    v1 = net.v1
    wait_up(net)
    ports = ports_by_spine(net)[0]
    spine_links(net, net.spines[0])[1].drop()
    wait_health(v1, bad_ports=ports)

    assert v1.output("ovs-vxoam metrics output=vxoam.prom") == ""
    text = (v1.dir / "vxoam.prom").read_text()
    v1.run([program(lab, "promtool"), "check", "metrics"], stdin=text)
    for name in re.findall(r"\bvxoam_\w+", RULES.read_text()):
        assert re.search(f"^{name}[{{ ]", text, re.MULTILINE)

    (v1.dir / "prometheus.yml").write_text(json.dumps({
        "global": dict(scrape_interval="1s", evaluation_interval="1s"),
        "rule_files": [str(RULES)],
        "scrape_configs": [dict(job_name="node", static_configs=[
            dict(targets=["127.0.0.1:9100"])])]}))
    v1.spawn([program(lab, "prometheus-node-exporter"),
              "--web.listen-address=127.0.0.1:9100",
              "--collector.disable-defaults", "--collector.textfile",
              "--collector.textfile.directory=."])
    v1.spawn([prometheus, "--config.file=prometheus.yml",
              "--storage.tsdb.path=tsdb",
              "--web.listen-address=127.0.0.1:9090"])

    (alert,) = wait_for(lambda: query(v1, "ALERTS"), "an alert", 120)
    assert alert["metric"]["alertname"] == "VxoamPathAvoided"
    assert alert["metric"]["remote"] == net.v2.addr[4]
    (bad,) = query(v1, 'vxoam_peer_bad_ports{direction="out"}')
    assert int(bad["value"][1]) == len(ports)


def test_values_and_bounds(lab):
    net = Line(lab, vteps=("vxoam", "vxoam", "vxoam"), vxoam=STEER)
    wait_up(net)
    net.v3.uplink.link.drop()
    wait_health(net.v1, "to-v3", state="down")

    up, down = (f'{{remote="{v.addr[4]}"' for v in (net.v2, net.v3))
    values = samples(net.v1.output("ovs-vxoam metrics"))
    assert values[f"vxoam_peer_mtu_bytes{up}}}"] == 1500
    assert values[f'vxoam_peer_state{up},state="up"}}'] == 1
    assert values[f"vxoam_peer_samples_total{up}}}"] > 0
    assert 0 < values[f"vxoam_peer_rtt_seconds{up}}}"] < 10
    assert {f"vxoam_{name}_total"
            for name in net.v1.appctl_json("vxoam/stats")} <= set(values)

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
