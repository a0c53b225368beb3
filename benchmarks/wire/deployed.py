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
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import trustme

from benchmarks.harness.server_process import SERVE, running
from benchmarks.harness.tables import markdown_table

CONFIGURATION = Path(__file__).parents[2] / "deploy" / "haproxy.cfg"
CASES = {
    "D=2": ["--no-partials"],
    "D=4": ["--no-partials", "-D4"],
    "D=2, partial results": [],
}
TOKEN = "0123456789abcdef" * 2


@contextmanager
def haproxy(server: str, folder: Path, key: Path | None) -> Iterator[str]:
    """With TLS if there is a `key`, and without the checks, which a busy machine can fail."""
    text = re.sub("server-template .*", f"server one {server} no-check", CONFIGURATION.read_text())
    if key:
        text = text.replace('BIND" proto h2', f'BIND" ssl crt {key} alpn h2')
    with socket.create_server(("127.0.0.1", 0)) as holder:
        host, port = holder.getsockname()
    (configuration := folder / f"{port}.cfg").write_text(text)
    env = os.environ | {"DIGITWIRE_BIND": f"{host}:{port}"}
    with subprocess.Popen(["haproxy", "-db", "-f", configuration], env=env) as process:
        try:
            while process.poll() is None:
                with socket.socket() as trial:
                    if not trial.connect_ex((host, port)):
                        break
                time.sleep(0.1)
            yield f"{host}:{port}"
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
    serve = [*SERVE, "--no-overload-control"]
    server = stack.enter_context(running(serve, pinned=False)).address
    plain, tls = (stack.enter_context(haproxy(server, folder, k)) for k in (None, folder / "key"))
    secure = [f"--server={tls}", f"--ca={folder / 'ca'}"]
    routes = {
        "Direct": [f"--server={server}"],
        "Through HAProxy": [f"--server={plain}"],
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
    with ExitStack() as processes:
        main(parser.parse_args(), processes)
