"""Takes the examples from the manual's pages, and runs them in a lab.

A block marked "sh" is a script.  In one marked "console", a line such as
"v1# COMMAND" runs on that node, and the lines after it are its output.
"""

import re
from pathlib import Path

TOP = Path(__file__).resolve().parents[2]


def blocks(page, heading, kind):
    """Returns the blocks of one 'kind' in a section of a page."""
    parts = re.split(r"^(?:```(\w*)\n((?s:.*?))^```|#+ (.*))$",
                     (TOP / page).read_text(), flags=re.M)
    found, section = [], None
    for marked, text, title in zip(parts[1::4], parts[2::4], parts[3::4]):
        section = title or section
        if section == heading and marked == kind:
            found.append(text)
    assert found, f'{page} has no "{kind}" block under "{heading}"'
    return found


def shell(node, script, check=True):
    """Runs 'script' on 'node', whose folder stands in for the machine's."""
    script = script.replace("/etc/openvswitch", str(node.dir))
    return node.run(["sh", "-ec", script], check, timeout=120)


def run_scripts(node, page, heading):
    """Runs a section's scripts, which must succeed.  Returns their output."""
    return shell(node, "".join(blocks(page, heading, "sh"))).stdout


def wording(text):
    """Returns 'text' without what differs between runs: its numbers, how many
    of those are in a list, and how it is laid out."""
    return " ".join(re.sub(r"[-\d.+|`]", " ", text).split())


def run_session(lab, page, heading):
    """Runs a section's console blocks, and checks that each command prints
    the words that the page shows.  Returns their output."""
    parts = re.split(r"^(\w+)# (.*)\n",
                     "".join(blocks(page, heading, "console")), flags=re.M)
    assert len(parts) > 1 and not parts[0], f"{heading}: no prompt"
    outputs = ""
    for node, command, shown in zip(parts[1::3], parts[2::3], parts[3::3]):
        # A command that finds a fault exits with 1.
        result = shell(lab.nodes[node], command, check=not shown)
        output = result.stdout + result.stderr
        for line in shown.splitlines():
            assert wording(line) in wording(output), (
                f'{page} shows "{line}", but {command} printed:\n{output}')
        outputs += output
    return outputs
