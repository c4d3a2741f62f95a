"""A lab that stays up after the command that built it has returned.

A background process owns the lab.  In the lab's directory it holds a lock for
as long as it lives, and describes the nodes in a file.
"""

from __future__ import annotations

import fcntl
import json
import os
import shutil
import signal
import sys
from pathlib import Path
from typing import Any, Callable, NoReturn

from . import netns
from .lab import Lab
from .process import LabError, wait_for


class Keeper:
    def __init__(self, directory: Path) -> None:
        self._dir = directory.resolve()
        self._lock = self._dir / "lock"
        self._state = self._dir / "state.json"
        self._nodes = self._dir / "nodes"

    def _is_up(self) -> bool:
        try:
            with self._lock.open() as lock:
                fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
        except FileNotFoundError:
            pass
        return False

    def _read(self) -> Any:
        if not self._is_up():
            raise LabError('no lab is up; start one with "ovs-vxoam-lab up"')
        if not self._state.exists():
            raise LabError("the lab is still starting")
        return json.loads(self._state.read_text())

    def up(self, build: Callable[[Lab], object]) -> int:
        """Has a new background process call 'build' and then keep the lab.
        Returns an exit status, in both processes."""
        self._dir.mkdir(parents=True, exist_ok=True)
        ready, announce = os.pipe()
        sys.stdout.flush()
        child = os.fork()
        if child:
            os.close(announce)
            try:
                if os.read(ready, 1):
                    return 0
            except KeyboardInterrupt:
                os.kill(child, signal.SIGTERM)
                os.waitpid(child, 0)
                raise
            return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])

        with self._lock.open("w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise LabError(f"a lab is already up in {self._dir}") from None
            self._clear()
            try:
                with Lab(self._nodes) as lab:
                    lab.icmp_limit = False
                    build(lab)
                    self._keep(lab, announce)
            finally:
                self._clear()

    def _clear(self) -> None:
        self._state.unlink(missing_ok=True)
        shutil.rmtree(self._nodes, ignore_errors=True)

    def _keep(self, lab: Lab, announce: int) -> NoReturn:
        self._state.write_text(json.dumps({
            "pid": os.getpid(),
            "nodes": {name: {
                "netns": node.netns.path,
                "env": node.env,
                "links": [[i.name, i.peer.node.name, *i.prefixes]
                          for i in node.interfaces],
            } for name, node in lab.nodes.items()}}))
        print(f"\n{self.describe()}\n\nThe lab is up.  \"ovs-vxoam-lab shell "
              "NODE\" enters it, and \"ovs-vxoam-lab down\"\nremoves it.",
              flush=True)

        os.setsid()
        null = os.open(os.devnull, os.O_RDWR)
        for fd in range(3):
            os.dup2(null, fd)
        os.write(announce, b"1")
        while True:
            signal.pause()

    def describe(self) -> str:
        """Returns a table of the nodes and their links."""
        rows = [f"{'NODE':6}{'DEVICE':8}{'TO':6}ADDRESSES"]
        for name, node in self._read()["nodes"].items():
            for device, peer, *prefixes in node["links"]:
                rows.append(f"{name:5} {device:7} {peer:5} "
                            f"{' '.join(prefixes)}".rstrip())
                name = ""
        return "\n".join(rows)

    def enter(self, name: str, command: list[str]) -> NoReturn:
        """Becomes 'command', or a shell, in a node."""
        nodes = self._read()["nodes"]
        if name not in nodes:
            raise LabError(f"no node {name}; there are {', '.join(nodes)}")
        netns.join(nodes[name]["netns"])
        env = os.environ | nodes[name]["env"] | {"PS1": f"{name}# "}
        command = command or ["bash", "--norc"]
        try:
            os.execvpe(command[0], command, env)
        except OSError as error:
            raise LabError(f"{command[0]}: {error.strerror}") from None

    def down(self) -> None:
        if self._is_up():
            os.kill(self._read()["pid"], signal.SIGTERM)
            wait_for(lambda: not self._is_up(), "the lab to stop", 120)
        elif self._lock.exists():
            self._clear()
