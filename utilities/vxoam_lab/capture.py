"""Packet capture on one interface.

The kernel queues packets from the moment that the capture is created, so
there is no start-up race, and they are decoded only when asked for.
"""

from __future__ import annotations

import socket
import struct
import time
from pathlib import Path
from typing import Callable

from .packet import Packet
from .process import TIMEOUT, wait_for

ETH_P_ALL = 3
SOL_PACKET, PACKET_AUXDATA = 263, 8
SO_RCVBUFFORCE = 33
TP_STATUS_VLAN_VALID = 1 << 4
AUXDATA = struct.Struct("IIIHHHH")
QUEUE_BYTES = 64 << 20
SNAP_LENGTH = 1 << 17
UNREAD_SAVED = 500

Filter = Callable[[Packet], object]


class Capture:
    def __init__(self, sock: socket.socket, device: str, pcap: Path) -> None:
        """Captures with 'sock', a new packet socket.  close() saves the
        packets in the file 'pcap'."""
        sock.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, QUEUE_BYTES)
        sock.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
        sock.bind((device, ETH_P_ALL))
        sock.setblocking(False)
        self._sock = sock
        self._pcap = pcap
        self._packets: list[Packet] = []
        self._start = 0

    def packets(self, match: Filter = bool) -> list[Packet]:
        """Returns the matching packets so far, in both directions."""
        self._drain()
        return [p for p in self._packets[self._start:] if match(p)]

    def wait(self, match: Filter = bool, count: int = 1,
             timeout: float = TIMEOUT) -> list[Packet]:
        """Waits for at least 'count' matching packets and returns all."""
        wait_for(lambda: len(self.packets(match)) >= count,
                 f"{count} packet(s) in {self._pcap}", timeout)
        return self.packets(match)

    def clear(self) -> None:
        """Leaves the packets so far out of later results."""
        self._drain()
        self._start = len(self._packets)

    def close(self) -> None:
        self._drain(UNREAD_SAVED)
        self._sock.close()
        now = int(time.time())
        with self._pcap.open("wb") as pcap:
            pcap.write(struct.pack("IHHiIII", 0xa1b2c3d4, 2, 4, 0, 0,
                                   SNAP_LENGTH, 1))
            for i, packet in enumerate(self._packets):
                size = len(packet.data)
                pcap.write(struct.pack("IIII", now, i, size, size))
                pcap.write(packet.data)

    def _drain(self, limit: int = QUEUE_BYTES // 64) -> None:
        for _ in range(limit):
            try:
                data, control, _, address = self._sock.recvmsg(
                    SNAP_LENGTH, socket.CMSG_SPACE(AUXDATA.size))
            except OSError:     # Empty, or the interface went down.
                return

            # The kernel hands over the outer VLAN tag beside the frame.
            status, *_, tci, tpid = AUXDATA.unpack(control[0][2])
            if status & TP_STATUS_VLAN_VALID:
                data = data[:12] + struct.pack("!HH", tpid, tci) + data[12:]
            packet = Packet(data)
            packet.outgoing = address[2] == socket.PACKET_OUTGOING
            self._packets.append(packet)
