"""What `digitwire loadtest` measures on the wire, directly and through the shipped HAProxy.

    python -m benchmarks.wire.deployed dev-phones.jsonl

The counts are bytes, so the machine need not be idle. It needs the haproxy program.
"""

import argparse
import json
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import trustme

from benchmarks.harness.server_process import SERVE, Running, running
from benchmarks.harness.tables import markdown_table

CONFIGURATION = Path(__file__).parents[2] / "deploy" / "haproxy.cfg"
CASES = {
    "D=2": ["--no-partials"],
    "D=4": ["--no-partials", "-D4"],
    "D=2, partial results": [],
}
TOKEN = "0123456789abcdef" * 2


@contextmanager
def haproxy(server: Running, folder: Path, key: Path | None) -> Iterator[list[str]]:
    """Yields its addresses for gRPC and for HTTP.

    With TLS if there is a `key`, and without the checks, which a busy machine can fail.
    """
    text = CONFIGURATION.read_text()
    for address in (server.address, server.http_address):
        text = re.sub("server-template .*", f"server one {address} no-check", text, count=1)
    if key:
        text = text.replace('_BIND"\n', f'_BIND" ssl crt {key} alpn http/1.1 no-tls-tickets\n')
        text = text.replace('BIND" proto h2', f'BIND" ssl crt {key} alpn h2')
    with (
        socket.create_server(("127.0.0.1", 0)) as one,
        socket.create_server(("127.0.0.1", 0)) as two,
    ):
        (host, other), (_, port) = one.getsockname(), two.getsockname()
    (configuration := folder / f"{port}.cfg").write_text(text)
    addresses = [f"{host}:{other}", f"{host}:{port}"]
    env = os.environ | {"DIGITWIRE_BIND": addresses[0], "DIGITWIRE_HTTP_BIND": addresses[1]}
    with subprocess.Popen(["haproxy", "-db", "-f", configuration], env=env) as process:
        try:
            while process.poll() is None:
                with socket.socket() as trial:
                    if not trial.connect_ex((host, port)):
                        break
                time.sleep(0.1)
            yield addresses
        finally:
            process.kill()


def rates(flags: list[str], process: subprocess.Popen) -> str:
    report = json.loads(process.communicate()[0])
    if report["errors"] or report["resends_by_status"]:
        raise SystemExit(f"calls failed or were repeated with {flags}")
    bits = report["bits_per_second"]
    return f"{bits['wire_up'] / 1000:.2f} / {bits['wire_down'] / 1000:.2f}"


def main(arguments: argparse.Namespace, stack: ExitStack) -> None:
    folder, authority = Path(stack.enter_context(tempfile.TemporaryDirectory())), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / "key")
    serve = [*SERVE, "--no-overload-control", "--http-port=0"]
    server = stack.enter_context(running(serve, pinned=False))
    plain, tls = (stack.enter_context(haproxy(server, folder, k)) for k in (None, folder / "key"))
    direct, websocket = (server.address, server.http_address), vars(arguments).pop("websocket")

    def flag(addresses: Sequence[str], scheme: str) -> str:
        return f"--server={scheme}://{addresses[1]}" if websocket else f"--server={addresses[0]}"

    secure = [flag(tls, "wss"), f"--ca={folder / 'ca'}"]
    routes = {
        "Direct": [flag(direct, "ws")],
        "Through HAProxy": [flag(plain, "ws")],
        "Through HAProxy, with TLS": secure,
        "The same, with a token": [*secure, f"--token={TOKEN}"],
    }
    loadtest = [SERVE[0], "loadtest", "--json"]
    loadtest += [f"--{name}={value}" for name, value in vars(arguments).items()]
    rows = []
    for name, route in routes.items():
        runs = [[*loadtest, *route, *flags] for flags in CASES.values()]
        quiet = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        started = [(run, stack.enter_context(subprocess.Popen(run, **quiet))) for run in runs]
        rows.append((name, *(rates(*run) for run in started)))
        print(*rows[-1], sep="  ", file=sys.stderr)
    print(markdown_table(("kbit/s, up / down", *CASES), *rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("manifest", type=Path)
    parser.add_argument("--clients", type=int, default=20)
    parser.add_argument("--duration", type=float, default=30)
    parser.add_argument("--websocket", action="store_true", help="in place of gRPC")
    with ExitStack() as processes:
        main(parser.parse_args(), processes)
