"""A loopback TCP proxy that delays, throttles, stalls and cuts."""

import queue
import socket
import threading
import time
from contextlib import suppress


class Proxy:
    """The attributes may be changed while it runs. `target` None refuses every connection."""

    def __init__(self, target, delay=0.0, bits_per_second=None):
        self.target, self.delay, self.bits_per_second = target, delay, bits_per_second
        self.cut_after_bytes = None  # sent by clients, in all
        self.frozen_connections = 0  # the first so many are accepted and carry nothing
        self.bytes_sent = self.connections = 0
        self.clients = []
        self._stalled, self._sockets = set(), []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        _spawn(self._accept)

    def stall(self):
        """The present connections stay open, and carry nothing ever again."""
        self._stalled.update(self._sockets)

    def cut(self):
        for connection in list(self._sockets):
            _shut(connection)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        for connection in [self._listener, *self._sockets]:
            _shut(connection)
            connection.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                client = self._listener.accept()[0]
                self.connections += 1
                if self.connections <= self.frozen_connections:
                    self._sockets.append(client)
                    continue
                try:
                    host, port = (self.target or "").rsplit(":", 1)
                    server = socket.create_connection((host, int(port)))
                except (ValueError, OSError):
                    client.close()
                    continue
                self.clients.append(client)
                self._sockets += [client, server]
                for source, sink in ((client, server), (server, client)):
                    sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    in_flight = queue.SimpleQueue()
                    _spawn(self._read, source, in_flight)
                    _spawn(self._write, sink, in_flight, source is client)

    def _read(self, source, in_flight):
        with suppress(OSError):
            while data := source.recv(256 if self.bits_per_second else 65536):
                in_flight.put((time.monotonic() + self.delay, data))
        in_flight.put(None)

    def _write(self, sink, in_flight, upstream):
        with suppress(OSError):
            for due, data in iter(in_flight.get, None):
                on_the_line = 8 * len(data) / self.bits_per_second if self.bits_per_second else 0
                time.sleep(max(0, due - time.monotonic()) + on_the_line)
                if sink in self._stalled:
                    continue
                self.bytes_sent += upstream * len(data)
                if self.cut_after_bytes is not None and self.bytes_sent > self.cut_after_bytes:
                    self.cut_after_bytes = None
                    self.cut()
                sink.sendall(data)
        if sink not in self._stalled:
            _shut(sink)


def _spawn(function, *arguments):
    threading.Thread(target=function, args=arguments, daemon=True).start()


def _shut(connection):
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
