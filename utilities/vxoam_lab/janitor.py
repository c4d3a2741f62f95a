"""Ends every process of a lab once the lab's owner is gone.

This runs as a program of its own, so that it outlives even an owner that is
killed outright.  The owner sends it each new namespace over standard input.
Holding them open keeps their inode numbers from being reused, so a process
found in one of them is surely the lab's.
"""

import os
import signal
import socket
import sys
import time


def kill_members(namespaces: set[str], owner: str) -> bool:
    """Kills the processes in 'namespaces'.  Returns whether there were any."""
    found = False
    for pid in os.listdir("/proc"):
        try:
            if (pid.isdigit() and pid != owner
                    and os.readlink(f"/proc/{pid}/ns/net") in namespaces):
                os.kill(int(pid), signal.SIGKILL)
                found = True
        except OSError:
            continue
    return found


def main() -> None:
    for signum in signal.SIGHUP, signal.SIGINT, signal.SIGTERM:
        signal.signal(signum, signal.SIG_IGN)

    namespaces = set()
    channel = socket.socket(fileno=0)
    while fds := socket.recv_fds(channel, 1, 1)[1]:
        namespaces.add(os.readlink(f"/proc/self/fd/{fds[0]}"))

    for _ in range(500):
        if not kill_members(namespaces, sys.argv[1]):
            break
        time.sleep(0.01)


if __name__ == "__main__":
    main()
