"""What all nodes have: a namespace, interfaces, and programs to run."""

from __future__ import annotations

import array
import fcntl
import json
import os
import shlex
import socket
import struct
import subprocess
from pathlib import Path
from typing import Any, Iterator, Sequence

from .capture import Capture
from .process import TIMEOUT, LabError, Process, Unavailable, wait_for
from .workspace import Workspace

LISTENING = "00010000"      # The flags of such a socket in /proc/net/unix.

# A string is split as a shell would, but nothing in it is expanded.
Command = str | Sequence[object]

SIOCETHTOOL, ETHTOOL_STXCSUM = 0x8946, 0x17


def words(command: Command) -> list[str]:
    if isinstance(command, str):
        return shlex.split(command)
    return [str(word) for word in command]


def family_of(address: str) -> int:
    return 6 if ":" in address else 4


class Interface:
    """One end of a link."""

    link: Link
    peer: Interface

    def __init__(self, node: Node, name: str, index: int) -> None:
        self.node = node
        self.name = name
        self.index = index      # Unique in the lab.
        self.mac = f"02:00:00:00:{index >> 8:02x}:{index & 255:02x}"
        self.device = name      # What holds the addresses.
        self.prefixes: list[str] = []

    @property
    def addr(self) -> dict[int, str]:
        """Maps 4 and 6 to the first address of that family."""
        return {family_of(prefix): prefix.split("/")[0]
                for prefix in reversed(self.prefixes)}

    def add_address(self, prefix: str) -> None:
        self.prefixes.append(prefix)
        self.node.ip(f"address add {prefix} dev {self.device}")

    def set_mtu(self, mtu: int) -> None:
        self.node.set_mtu(self, mtu)

    def set_up(self, up: bool) -> None:
        self.node.ip(f"link set {self.name} {'up' if up else 'down'}")

    def capture(self) -> Capture:
        return self.node.capture(self.name)

    def send(self, frame: bytes) -> None:
        """Transmits an Ethernet frame as it is."""
        with self.node.socket(socket.AF_PACKET, socket.SOCK_RAW) as sock:
            sock.sendto(frame, (self.name, 0))

    def disable_offloads(self) -> None:
        """Makes the kernel checksum and segment what it sends here."""
        value = array.array("I", [ETHTOOL_STXCSUM, 0])
        request = struct.pack("16sP16x", self.name.encode(),
                              value.buffer_info()[0])
        with self.node.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
            fcntl.ioctl(sock, SIOCETHTOOL, request)


class Link:
    """A veth pair.  link[node] is that node's end."""

    def __init__(self, a: Interface, b: Interface, mtu: int) -> None:
        self.ends = (a, b)
        self.mtu = mtu
        a.link, a.peer, b.link, b.peer = self, b, self, a

    def __getitem__(self, node: Node) -> Interface:
        return {end.node: end for end in self.ends}[node]

    def set_mtu(self, mtu: int) -> None:
        self.mtu = mtu
        for end in self.ends:
            end.set_mtu(mtu)

    def drop(self, match: str = "") -> None:
        """Silently drops the frames that 'match', an nftables expression,
        selects in either direction.  The carrier stays up."""
        for end in self.ends:
            end.node.nft(f"""
                table netdev drop_{end.index} {{
                    chain out {{
                        type filter hook egress device "{end.name}" priority 0
                        {match} drop
                    }}
                }}""")

    def heal(self) -> None:
        """Undoes drop()."""
        for end in self.ends:
            end.node.nft(f"delete table netdev drop_{end.index}")


class Node:
    """A network namespace.  What is asked of it before Lab.start() is queued,
    so that it takes one "ip" command, and afterward is done at once."""

    forwards = False            # Whether add_routes() may route through.
    offloads = False            # Whether it takes unfinished checksums, TSO.

    def __init__(self, lab: Workspace[Node], name: str) -> None:
        if name in lab.nodes:
            raise LabError(f"two nodes are named {name}")
        self.lab = lab
        self.name = name
        self.netns = lab.namespaces.create()
        self.dir = lab.dir / name
        self.dir.mkdir()
        self.interfaces: list[Interface] = []
        self.processes: list[Process] = []
        self.started = False
        self._queue = ["link set lo up"]
        self._captures: list[Capture] = []
        lab.nodes[name] = self

        self.env = {"PATH": lab.install.search_path(),
                    "OVS_SYSLOG_METHOD": "null"}
        for kind in "RUN", "LOG", "DB", "SYSCONF":
            self.env[f"OVS_{kind}DIR"] = str(self.dir)
        for options in "ASAN_OPTIONS", "UBSAN_OPTIONS", "TSAN_OPTIONS":
            self.env[options] = (f"{os.environ.get(options, '')}"
                                 f":log_path={self.dir}/sanitizers")

        # A new namespace inherits the machine's IPv4 settings.
        self.sysctl("ipv4/ip_forward", 0)
        for scope in "all", "default":
            self.sysctl(f"ipv4/conf/{scope}/rp_filter", 0)
            self.sysctl(f"ipv6/conf/{scope}/accept_dad", 0)
            self.sysctl(f"ipv6/conf/{scope}/accept_ra", 0)
            self.sysctl(f"ipv6/conf/{scope}/keep_addr_on_down", 1)

    def __repr__(self) -> str:
        return self.name

    @property
    def addr(self) -> dict[int, str]:
        """The addresses of the first interface that has any."""
        return next((i.addr for i in self.interfaces if i.prefixes), {})

    def toward(self, neighbor: Node) -> Interface:
        """Returns the interface on the first link to 'neighbor'."""
        for interface in self.interfaces:
            if interface.peer.node is neighbor:
                return interface
        raise LabError(f"{self} has no link to {neighbor}")

    # Programs.

    def run(self, command: Command, check: bool = True, stdin: str = "",
            timeout: float = 2 * TIMEOUT) -> subprocess.CompletedProcess[str]:
        """Runs a program to its end.  Fails if it crashes or, with 'check',
        if its status is not 0."""
        argv = words(command)
        self.lab.log(f"{self}$ {shlex.join(argv)}\n{stdin}")
        try:
            with self.netns.entered():
                result = subprocess.run(
                    argv, input=stdin, capture_output=True, text=True,
                    errors="replace", timeout=timeout, cwd=self.dir,
                    env=os.environ | self.env)
        except FileNotFoundError:
            raise LabError(f"{argv[0]} is not installed") from None
        except subprocess.TimeoutExpired:
            raise LabError(f"{self}: {shlex.join(argv)}: timed out") from None
        self.lab.log(result.stdout + result.stderr)
        if result.returncode < 0 or (check and result.returncode):
            raise LabError(f"{self}: {shlex.join(argv)}: status "
                           f"{result.returncode}: {result.stderr.strip()}")
        return result

    def output(self, command: Command, stdin: str = "") -> str:
        """Runs a program that must succeed and returns what it printed."""
        return self.run(command, stdin=stdin).stdout

    def spawn(self, command: Command, is_daemon: bool = False) -> Process:
        """Starts a program in the background.  The lab counts it as a problem
        if it crashes or, with 'is_daemon', exits unasked."""
        argv = words(command)
        name = Path(argv[0]).name
        log = self.dir / f"{name}.{len(self.processes)}.out"
        self.lab.log(f"{self}$ {shlex.join(argv)} &")
        try:
            with log.open("wb") as out, self.netns.entered():
                popen = subprocess.Popen(
                    argv, stdin=subprocess.DEVNULL, stdout=out, stderr=out,
                    cwd=self.dir, env=os.environ | self.env,
                    start_new_session=True)
        except FileNotFoundError:
            raise LabError(f"{argv[0]} is not installed") from None
        process = Process(f"{self}: {name}", popen, log, is_daemon)
        self.processes.append(process)
        return process

    def daemon(self, command: Command) -> Process:
        """Starts a daemon that takes Open vSwitch's usual options, and waits
        for its control socket, which appctl(target=NAME) reaches."""
        program, *arguments = words(command)
        name = Path(program).name
        process = self.spawn([program, "--pidfile", "--log-file",
                              "-vconsole:err", *arguments], is_daemon=True)
        wait_for(lambda: self.listens(f"{name}.{process.pid}.ctl")
                 or not process.running(), f"{process.name} to start")
        if not process.running():
            raise LabError(f"{process.name} did not start: {process.output()}")
        return process

    def listens(self, name: str) -> bool:
        """Whether a Unix socket of this node takes connections, which it does
        only a moment after its file appears."""
        with self.netns.entered():
            table = Path("/proc/thread-self/net/unix").read_text()
        return any(fields[3] == LISTENING and Path(fields[-1]).name == name
                   for fields in map(str.split, table.splitlines()))

    def appctl(self, command: Command, target: str = "ovs-vswitchd") -> str:
        return self.output(["ovs-appctl", f"--timeout={2 * TIMEOUT:.0f}", "-t",
                            target, *words(command)])

    def appctl_json(self, command: Command,
                    target: str = "ovs-vswitchd") -> Any:
        return json.loads(self.appctl(["--format", "json", *words(command)],
                                      target))

    # The network stack.

    def ip(self, *commands: str) -> None:
        """Runs "ip" commands, written without the "ip"."""
        if self.started:
            self.run("ip -batch -", stdin="\n".join(commands) + "\n")
        else:
            self._queue += commands

    def nft(self, script: str) -> None:
        self.run("nft -f -", stdin=script + "\n")

    def sysctl(self, name: str, value: object) -> None:
        """Sets 'name', a path under /proc/sys/net."""
        try:
            with self.netns.entered():
                Path("/proc/sys/net", name).write_text(str(value))
        except FileNotFoundError:
            raise Unavailable(f"this kernel lacks net/{name}") from None

    def set_mtu(self, interface: Interface, mtu: int) -> None:
        self.ip(f"link set {interface.name} mtu {mtu}")

    def socket(self, family: int, kind: int, proto: int = 0) -> socket.socket:
        with self.netns.entered():
            return socket.socket(family, kind, proto)

    def capture(self, device: str) -> Capture:
        capture = Capture(self.socket(socket.AF_PACKET, socket.SOCK_RAW),
                          device,
                          self.dir / f"{device}.{len(self._captures)}.pcap")
        self._captures.append(capture)
        return capture

    def ping(self, address: str, size: int | None = None, df: bool = True,
             timeout: float = 5, options: str = "") -> bool:
        """Sends one echo request, whose IP length is 'size'.  Returns whether
        it was answered; an ICMP error ends the wait early."""
        if size is not None:
            options += f" -s {size - (48 if ':' in address else 28)}"
        return not self.run(f"ping -n -c 1 -W {timeout} {options} "
                            f"-M {'do' if df else 'dont'} {address}",
                            check=False).returncode

    def reach(self, address: str) -> None:
        """Pings 'address' until it answers, which resolves every neighbor."""
        wait_for(lambda: self.ping(address, timeout=0.3),
                 f"{self} to reach {address}")

    def cached_mtu(self, address: str) -> int | None:
        """Returns the path MTU that the kernel has learned for 'address'."""
        route, = json.loads(self.output(f"ip -json route get {address}"))
        mtu: int | None = route.get("metrics", [{}])[0].get("mtu")
        return mtu

    # Steps that the lab takes, each in all nodes before the next.

    def attach(self, interface: Interface) -> None:
        """Takes note of a new link.  Its devices do not exist yet, so the
        node queues commands again until the next Lab.start()."""
        self.started = False
        self.interfaces.append(interface)

    def prepare(self, interface: Interface) -> None:
        """Readies an interface that now exists and is still down."""
        if not (self.offloads or interface.peer.node.offloads):
            interface.disable_offloads()
        self._queue.insert(0, f"link set {interface.name} up")

    def launch(self) -> None:
        """Starts daemons, without waiting for them."""

    def configure(self) -> None:
        """Carries out what was queued."""
        self.started = True
        queue, self._queue = self._queue, []
        if queue:
            self.ip(*queue)

    def settle(self) -> None:
        """Waits until the node can forward."""

    def close(self) -> None:
        for capture in self._captures:
            capture.close()
        for process in reversed(self.processes):
            process.stop()

    def problems(self) -> Iterator[str]:
        """Yields each crash, sanitizer report and logged warning."""
        yield from filter(None, (p.problem() for p in self.processes))
        for report in self.dir.glob("sanitizers.*"):
            yield f"{report}:\n{report.read_text(errors='replace')}"
        for log in sorted(self.dir.glob("*.log")):
            for line in log.read_text(errors="replace").splitlines():
                if self.lab.is_unexpected(line):
                    yield f"{self}: {log.name}: {line}"
