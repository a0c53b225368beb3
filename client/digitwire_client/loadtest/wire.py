"""Bytes on the wire, as Linux counts them for this process's connections to the server."""

import asyncio
import os
import socket
import stat
import struct
import sys
from contextlib import suppress

# These fields of struct tcp_info are read: bytes_acked, bytes_received, segs_out, segs_in.
_TCP_INFO = struct.Struct("120x QQII")
_HEADER_BYTES = {socket.AF_INET: 52, socket.AF_INET6: 72}  # IP, and TCP with timestamps
_SOCKETS_AT_A_TIME = 40


class WireMeter:
    """gRPC hides its sockets, so they are found among the open files."""

    available = sys.platform == "linux" and os.path.isdir("/proc/self/fd")

    def __init__(self, server: str) -> None:
        port = server.rpartition(":")[2]
        self._port = int(port) if port.isdecimal() else 443
        self._counts: dict[int, tuple[int, int]] = {}  # by inode, closed sockets included
        self._before = (0, 0)
        self._before = self.totals()

    async def watch(self) -> None:
        """A connection's counts vanish with it, so read them often, and a few at a time."""
        while True:
            for index, descriptor in enumerate(_descriptors()):
                if index % _SOCKETS_AT_A_TIME == 0:
                    await asyncio.sleep(0.05)
                self._read(descriptor)

    def totals(self) -> tuple[int, int]:
        """Returns the bytes sent and received since the meter was made."""
        for descriptor in _descriptors():
            self._read(descriptor)
        counts = self._counts.values()
        sent, received = (sum(pair[i] for pair in counts) - self._before[i] for i in (0, 1))
        return sent, received

    def _read(self, descriptor: int) -> None:
        with suppress(OSError, struct.error):
            if not stat.S_ISSOCK(os.fstat(descriptor).st_mode):
                return
            with socket.fromfd(descriptor, socket.AF_INET, socket.SOCK_STREAM) as copy:
                family = copy.getsockopt(socket.SOL_SOCKET, socket.SO_DOMAIN)
                if family not in _HEADER_BYTES:
                    return
                with socket.fromfd(copy.fileno(), family, socket.SOCK_STREAM) as connection:
                    host, port = connection.getpeername()[:2]
                if port != self._port:
                    return
                info = copy.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
                sent, received, packets_out, packets_in = _TCP_INFO.unpack(info)
                header = _HEADER_BYTES[socket.AF_INET if "." in host else socket.AF_INET6]
                self._counts[os.fstat(copy.fileno()).st_ino] = (
                    sent + header * packets_out,
                    received + header * packets_in,
                )


def _descriptors() -> list[int]:
    return [int(name) for name in os.listdir("/proc/self/fd")]
