"""The shipped HAProxy configuration, in front of servers on loopback addresses."""

import os
import re
import socket
import socketserver
import struct
import subprocess
import threading
from contextlib import contextmanager
from pathlib import Path

CONFIGURATION = Path(__file__).parents[3] / "deploy" / "haproxy.cfg"
_TEMPLATES = {"grpc": "digitwire", "websocket": "web"}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as holder:
        return holder.getsockname()[1]


@contextmanager
def nameserver(hosts):
    """Answers every query for IPv4 addresses with `hosts`, as Compose's DNS does for replicas."""

    class Answerer(socketserver.BaseRequestHandler):
        def handle(self):
            query, connection = self.request
            question = query[12 : query.index(0, 12) + 5]
            answers = hosts if question[-4:-2] == b"\0\1" else []
            reply = query[:2] + struct.pack("!5H", 0x8180, 1, len(answers), 0, 0) + question
            for host in answers:
                reply += struct.pack("!3HIH", 0xC00C, 1, 1, 60, 4) + socket.inet_aton(host)
            connection.sendto(reply, self.client_address)

    with socketserver.UDPServer(("127.0.0.1", 0), Answerer) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            yield f"127.0.0.1:{server.server_address[1]}"
        finally:
            server.shutdown()


@contextmanager
def _running(configuration, log=None, **variables):
    """Yields its addresses by transport."""
    addresses = {transport: f"127.0.0.1:{free_port()}" for transport in _TEMPLATES}
    variables = {"BIND": addresses["grpc"], "HTTP_BIND": addresses["websocket"]} | variables
    env = os.environ | {f"DIGITWIRE_{name}": value for name, value in variables.items()}
    process = subprocess.Popen(["haproxy", "-db", "-f", configuration], env=env, stderr=log)
    try:
        yield addresses
    finally:
        process.kill()
        process.wait()


@contextmanager
def haproxy(hosts, port, **variables):
    servers = {"SERVERS": f"server:{port}", "HTTP_SERVERS": f"server:{free_port()}"}
    with (
        nameserver(hosts) as resolver,
        _running(CONFIGURATION, NAMESERVER=resolver, **servers | variables) as addresses,
    ):
        yield addresses["grpc"]


@contextmanager
def haproxy_with_list(addresses, folder, transport="grpc"):
    """With `server` lines in place of the template. Yields its address and its log's path."""
    lines = "\n".join(f"server listed{n} {address}" for n, address in enumerate(addresses))
    text, count = re.subn(
        f"server-template {_TEMPLATES[transport]} .*", lines, CONFIGURATION.read_text()
    )
    assert count == 1
    (configuration := folder / "haproxy.cfg").write_text(re.sub("server-template .*", "", text))
    with (
        open(log := folder / "haproxy.log", "w") as output,
        _running(configuration, output) as own,
    ):
        yield own[transport], log
