"""Background processes, waiting, and the lab's errors."""

from __future__ import annotations

import signal
import subprocess
import time
from pathlib import Path
from typing import Callable, TypeVar

T = TypeVar("T")

# Seconds to wait for anything.  Generous, since only a failure waits it out.
TIMEOUT = 30.0

CRASH_SIGNALS = (signal.SIGABRT, signal.SIGBUS, signal.SIGFPE, signal.SIGILL,
                 signal.SIGSEGV)


class LabError(Exception):
    """Something in the lab failed."""


class Unavailable(LabError):
    """This machine lacks something that the lab was asked for."""


def wait_for(condition: Callable[[], T | None], what: str = "a condition",
             timeout: float = TIMEOUT) -> T:
    """Polls 'condition' until it returns something true, and returns that."""
    deadline = time.monotonic() + timeout
    pause = 0.005
    while True:
        value = condition()
        if value:
            return value
        if time.monotonic() > deadline:
            raise LabError(f"waited {timeout:g} s for {what}")
        time.sleep(pause)
        pause = min(pause * 1.3, 0.2)


class Process:
    """A program that runs in the background, with its output in a file."""

    def __init__(self, name: str, popen: subprocess.Popen[bytes], log: Path,
                 is_daemon: bool) -> None:
        self.name = name
        self.popen = popen
        self.pid = popen.pid
        self.log = log
        self._must_run = is_daemon
        self._hung = False

    def running(self) -> bool:
        return self.popen.poll() is None

    def output(self) -> str:
        """Returns the standard output and error so far."""
        return self.log.read_text(errors="replace")

    def wait(self, timeout: float = TIMEOUT) -> int:
        """Waits for the program to exit by itself and returns its status."""
        self._must_run = False
        try:
            return self.popen.wait(timeout)
        except subprocess.TimeoutExpired:
            raise LabError(f"{self.name} still runs after {timeout:g} s")

    def stop(self, signum: int = signal.SIGTERM) -> int:
        """Sends a signal, waits for the exit and returns the status."""
        if self.running():
            self._must_run = False
            self.popen.send_signal(signum)
            self.popen.send_signal(signal.SIGCONT)
            try:
                self.popen.wait(TIMEOUT)
            except subprocess.TimeoutExpired:
                self._hung = True
                self.popen.kill()
        return self.popen.wait()

    def problem(self) -> str | None:
        """Says how the program misbehaved, if it did."""
        status = self.popen.poll()
        if self._hung:
            return f"{self.name} ignored the signal to stop"
        if status is not None and -status in CRASH_SIGNALS:
            return f"{self.name} crashed with {signal.Signals(-status).name}"
        if status is not None and self._must_run:
            return f"{self.name} exited with status {status}"
        return None
