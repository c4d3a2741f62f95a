"""ovs-vxoam exporter."""

import http.client
import socket
from concurrent.futures import ThreadPoolExecutor

from harness import cases
from paths_lab import stopped
from vxoam_lab import Line, Node, wait_for


def start(node, options=""):
    process = node.spawn(f"ovs-vxoam exporter {options}", is_daemon=True)
    wait_for(lambda: "serving" in process.output() or not process.running(),
             "the exporter")
    assert process.running()
    return process


def connect(node, host="127.0.0.1", port=9789):
    """Returns None if the connection is refused."""
    connection = http.client.HTTPConnection("exporter")
    connection.sock = node.socket(
        socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_STREAM)
    connection.sock.settimeout(60)
    return None if connection.sock.connect_ex((host, port)) else connection


def get(connection, path="/metrics", method="GET"):
    connection.request(method, path)
    response = connection.getresponse()
    return response.status, response.read().decode()


def test_outlives_the_daemon(lab):
    net = Line(lab, vxoam=dict(monitor=True))
    v1 = net.v1
    start(v1, "timeout=2s")
    kept = connect(v1)

    def is_up():
        status, text = get(kept)
        assert status == 200
        assert ("\nvxoam_up 1\n" in text) == ("vxoam_peer" in text)
        return "\nvxoam_up 1\n" in text

    wait_for(is_up)
    assert not connect(v1, v1.addr[4])
    assert get(connect(v1), "/other")[0] == 404
    assert get(connect(v1), method="POST")[0] == 405

    # A client that says nothing, and a daemon that says nothing, hold up
    # no scrape.
    idle = connect(v1)
    idle.sock.send(b"GET /met")
    with stopped(v1.vswitchd), ThreadPoolExecutor(8) as pool:
        for status, text in pool.map(get, [connect(v1) for _ in range(8)]):
            assert status == 200 and text.endswith("\nvxoam_up 0\n")

    kept = connect(v1)
    v1.stop()
    assert not is_up()
    v1.start()
    kept = connect(v1)
    wait_for(is_up)


@cases(dict(option="--listen=9000", host="127.0.0.1"),
       dict(option="--listen 127.0.0.2:9000", host="127.0.0.2"),
       dict(option="--listen=0.0.0.0:9000", host="127.0.0.3"),
       dict(option="--listen=[::1]:9000", host="::1"))
def test_listens_where_told(lab, option, host):
    node = Node(lab, "n")
    lab.start()
    start(node, option)
    assert get(connect(node, host, 9000))[1].endswith("\nvxoam_up 0\n")

    for bad, message in [(option, "cannot listen on"),
                         ("--listen=host:x", "expected PORT")]:
        done = node.run(f"ovs-vxoam exporter {bad}", check=False)
        assert done.returncode == 2 and message in done.stderr
