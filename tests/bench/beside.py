"""Measures a rate on both builds, in the network of tests/system/floods.py.

Runs alternate between the builds, and each figure is the median of ROUNDS runs
of SECONDS.  The load shares the machine with the switches.
"""

import contextlib
import json
import os
import socket
import statistics
import sys
import tempfile
import threading
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
sys.path[:0] = [str(ROOT / "utilities"), str(ROOT / "tests/system")]
from floods import Flood, target_line  # noqa: E402
from vxoam_lab import Lab, Unavailable  # noqa: E402
from vxoam_lab.traffic import Transfer  # noqa: E402

ROUNDS = int(os.environ.get("ROUNDS", 5))
SECONDS = 2


def rate(read):
    """Returns how fast the number that 'read' returns grows."""
    time.sleep(0.3)
    first, start = read(), time.monotonic()
    time.sleep(SECONDS)
    return (read() - first) / (time.monotonic() - start)


def received(host):
    link, = json.loads(host.output("ip -json -stats link show eth0"))
    return link["stats64"]["rx"]["packets"]


def tcp(sender, receiver, load=contextlib.nullcontext()):
    """Returns the megabits a second of one connection, in the context
    'load'."""
    total = 0

    def send(sock):
        block = bytes(1 << 18)
        with contextlib.suppress(OSError):
            while True:
                sock.sendall(block)

    def receive(sock):
        nonlocal total
        buffer = bytearray(1 << 18)
        with contextlib.suppress(OSError):
            while count := sock.recv_into(buffer):
                total += count

    sender.eth0.set_mtu(1450)
    with Transfer(sender, receiver, receiver.addr[4]) as pair:
        pair.client.setblocking(True)
        threads = [threading.Thread(target=send, args=[pair.client]),
                   threading.Thread(target=receive, args=[pair.server])]
        with load:
            for thread in threads:
                thread.start()
            result = rate(lambda: total) * 8 / 1e6
        for sock in pair.client, pair.server:
            sock.shutdown(socket.SHUT_RDWR)
        for thread in threads:
            thread.join()
    return result


@contextlib.contextmanager
def flooding(interface, packets):
    """Floods from another process, which leaves this one free to measure."""
    stop, stopper = os.pipe()
    child = os.fork()
    if not child:
        try:
            os.close(stopper)
            with Flood(interface, packets):
                os.read(stop, 1)
        finally:
            os._exit(0)
    try:
        yield
    finally:
        os.close(stopper)
        os.close(stop)
        os.waitpid(child, 0)


def compare(measure, dpdk=False):
    """Returns the medians of what 'measure' makes of each build's network,
    their ratio, and the ranges."""
    results = {"vxoam": [], "stock": []}
    for _ in range(ROUNDS):
        for kind, values in results.items():
            with (tempfile.TemporaryDirectory(prefix="vxoam-") as directory,
                  Lab(Path(directory)) as lab):
                lab.dpdk = dpdk
                values.append(measure(target_line(lab, kind)))

    ours, stock = map(statistics.median, results.values())
    ranges = ", ".join(f"{min(values):.0f}-{max(values):.0f}"
                       for values in results.values())
    return f"{ours:8.0f} {stock:8.0f} {ours / max(stock, 1):6.2f}  {ranges}"


def main(rows):
    """Runs those of 'rows', a title and the arguments of compare() each, that
    have every word of the command line in their titles."""
    print(f"{'':34} {'vxoam':>8} {'stock':>8} {'ratio':>6}  ranges")
    for title, *arguments in rows:
        if all(word in title for word in sys.argv[1:]):
            try:
                result = compare(*arguments)
            except Unavailable as error:
                result = f"skipped: {error}"
            print(f"{title:34} {result}", flush=True)
