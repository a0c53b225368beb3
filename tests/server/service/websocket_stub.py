"""Recognize over a WebSocket, in the manner of the gRPC stub, so that a test can take either."""

import socket
import threading
from contextlib import suppress

import grpc
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from digitwire_shared.v1 import recognizer_pb2 as pb

CODES = {code.value[0]: code for code in grpc.StatusCode}


def open_socket(address, receive_buffer=None, **options):
    host, _, port = address.rpartition(":")
    raw = socket.socket()
    if receive_buffer:
        raw.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, receive_buffer)
    raw.connect((host, int(port)))
    url = f"{'wss' if 'ssl' in options else 'ws'}://{address}/v1/stream"
    options |= {"open_timeout": 60, "ping_interval": None, "close_timeout": 1}
    return connect(url, sock=raw, **options).__enter__()


class CallError(grpc.RpcError):
    def __init__(self, code, details):
        super().__init__(code, details)
        self.code, self.details = lambda: code, lambda: details


class WebSocketStub:
    """A call takes over the connection of one that has ended, well or badly."""

    def __init__(self, address, **options):
        self.http_address, self._options = address, options
        self._free, self.connections = {}, []

    def Recognize(self, requests, timeout=None, metadata=()):
        free = self._free.setdefault(tuple(metadata), [])
        try:
            connection = free.pop()
        except IndexError:
            connection = open_socket(
                self.http_address, additional_headers=metadata, **self._options
            )
            self.connections.append(connection)
        return _Responses(connection, requests, timeout, free.append)

    def close(self):
        for connection in self.connections:
            _drop(connection)


def _drop(connection):
    """With no closing handshake, which would wait behind a sender that is held back."""
    with suppress(OSError):
        connection.socket.shutdown(socket.SHUT_RDWR)


class _Responses:
    def __init__(self, connection, requests, timeout, release):
        self._connection, self._timeout, self._release = connection, timeout, release
        self.cancel = lambda: _drop(connection)
        self._sender = threading.Thread(target=self._send, args=(requests,), daemon=True)
        self._sender.start()

    def _send(self, requests):
        with suppress(ConnectionClosed):
            for request in requests:
                self._connection.send(request.SerializeToString())
            self._connection.send(b"")

    def __iter__(self):
        return self

    def __next__(self):
        try:
            response = pb.RecognizeResponse.FromString(self._connection.recv(self._timeout))
        except ConnectionClosed as closed:
            raise CallError(grpc.StatusCode.UNAVAILABLE, str(closed)) from None
        if not response.HasField("end"):
            return response
        self._sender.join(0.5)
        if not self._sender.is_alive():
            self._release(self._connection)
        if response.end.code:
            raise CallError(CODES[response.end.code], response.end.message)
        raise StopIteration
