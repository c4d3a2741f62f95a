"""Network namespaces that vanish with the process that made them.

They have no names, only file descriptors, so any number of labs can run side
by side and none leaves anything behind.
"""

from __future__ import annotations

import contextlib
import ctypes
import os
import socket
import subprocess
import sys
from pathlib import Path
from typing import Iterator

from .process import Unavailable

CLONE_NEWNET = 0x40000000
CURRENT = "/proc/thread-self/ns/net"

_libc = ctypes.CDLL(None, use_errno=True)


def _setns(fd: int) -> None:
    if _libc.setns(fd, CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), "cannot enter a network namespace")


@contextlib.contextmanager
def _coming_back() -> Iterator[None]:
    """Returns this thread to its present namespace afterward."""
    home = os.open(CURRENT, os.O_RDONLY)
    try:
        yield
    finally:
        if not os.path.samestat(os.fstat(home), os.stat(CURRENT)):
            _setns(home)
        os.close(home)


def join(path: str) -> None:
    """Moves this thread, for good, into the namespace at 'path'."""
    with open(path) as namespace:
        _setns(namespace.fileno())


class Namespace:
    def __init__(self) -> None:
        with _coming_back():
            if _libc.unshare(CLONE_NEWNET):
                raise Unavailable("cannot create a network namespace (%s); "
                                  "the lab needs root"
                                  % os.strerror(ctypes.get_errno()))
            self.fd = os.open(CURRENT, os.O_RDONLY)
        # For "ip link ... netns PATH" and join().
        self.path = f"/proc/{os.getpid()}/fd/{self.fd}"

    @contextlib.contextmanager
    def entered(self) -> Iterator[None]:
        """Moves this thread inside.  The sockets and processes that it
        creates meanwhile stay there."""
        with _coming_back():
            _setns(self.fd)
            yield


class Namespaces:
    """The namespaces of one lab, and the janitor that empties them."""

    def __init__(self) -> None:
        self._all: list[Namespace] = []
        self._channel, theirs = socket.socketpair()
        with theirs:
            self._janitor = subprocess.Popen(
                [sys.executable, "-I", "-S",
                 Path(__file__).with_name("janitor.py"), str(os.getpid())],
                stdin=theirs.fileno(), stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL, start_new_session=True)

    def create(self) -> Namespace:
        namespace = Namespace()
        self._all.append(namespace)
        socket.send_fds(self._channel, [b"n"], [namespace.fd])
        return namespace

    def close(self) -> None:
        self._channel.close()
        self._janitor.wait()
        while self._all:
            os.close(self._all.pop().fd)
