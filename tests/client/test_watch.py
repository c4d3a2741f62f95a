"""ovs-vxoam watch."""

import json
import re

from harness import require
from vxoam_lab import Fabric, wait_for

ICMP_LIMIT = False


def spine_addresses(net):
    return [spine.toward(net.leaves[0]).addr[4] for spine in net.spines]


def rows(net, text):
    """Returns the line of each spine, or None."""
    return [next((line for line in text.splitlines()
                  if re.search(rf"> {address}\b", line)), None)
            for address in spine_addresses(net)]


def test_report_blames_only_the_lossy_path(lab):
    """Replies to the other paths cross the same link."""
    net = Fabric(lab, spines=3, vxoam=dict(echo=True, pd=True))
    net.spines[1].interfaces[1].link.drop("udp dport 4789 "
                                          "numgen random mod 100 < 30")
    done = net.v1.run("ovs-vxoam --json watch to-v2 -c 20 -i 0.1 -W 2",
                      check=False)
    paths = json.loads(done.stdout)["paths"]
    assert done.returncode == 1
    assert {path["hops"][1] for path in paths} == set(spine_addresses(net))
    assert sum(path["sent"] for path in paths) == 20 * 32
    for path in paths:
        assert (path["lost"] > 0) == (path["hops"][1]
                                      == spine_addresses(net)[1])
        assert path["rtt_min_us"] <= path["rtt_us"] <= path["rtt_max_us"]
        assert 0 < path["jitter_us"] <= path["rtt_max_us"]

    net.spines[1].interfaces[1].link.heal()
    text = net.v1.output("ovs-vxoam watch to-v2 interval=50ms timeout=5s")
    assert "round 10." in text and "\033" not in text
    assert all(re.search(" 0.0% .* in use ", row) for row in rows(net, text))


def test_live_view(lab):
    require("tmux")
    net = Fabric(lab, spines=3, vxoam=dict(echo=True, steer=True))
    tmux = ["tmux", "-f", "/dev/null", "-S", "tmux.sock"]
    net.v1.spawn([*tmux, "-D"])
    wait_for(lambda: net.v1.listens("tmux.sock"), "tmux")

    def screen():
        return net.v1.output([*tmux, "capture-pane", "-p"])

    def wait_rows(*states):
        wait_for(lambda: all(row and state in row for row, state
                             in zip(rows(net, screen()), states)),
                 f"the rows to say {states}")

    net.v1.run([*tmux, "new-session", "-d", "-x", "120", "-y", "12", "sh",
                "-c", "ovs-vxoam watch to-v2 -i 0.2; echo status $?; "
                      "stty -a | grep -o ' -*echo '; read line"])
    wait_rows("in use", "in use", "in use")
    assert "JITTER" in screen() and "q: quit" in screen()

    net.spines[2].interfaces[0].link.drop()
    wait_rows("in use", "in use", "down, avoided")

    # With room for just one path, the arrows bring the others.
    net.v1.run([*tmux, "resize-window", "-y", "5"])
    wait_for(lambda: [bool(row) for row in rows(net, screen())]
             == [True, False, False], "the view to shrink")
    net.v1.run([*tmux, "send-keys", "Down", "Down"])
    wait_for(lambda: rows(net, screen())[2], "the view to scroll")

    net.v1.run([*tmux, "resize-window", "-y", "12"])
    net.v1.run([*tmux, "send-keys", "q"])
    wait_for(lambda: re.search(r"^ -?echo$", screen(), re.M), "watch to quit")
    text = screen()
    assert "status 1\n echo\n" in text and "q: quit" not in text
    assert all(rows(net, text))
