"""`digitwire serve`."""

import math
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from digitwire_server.service.config import Config
from digitwire_server.service.telemetry.logs import LEVELS
from digitwire_server.service.web.origins import checked_origin

_PORT = click.IntRange(0, 65535)
_COUNT = click.IntRange(min=1)
_FILE = click.Path(dir_okay=False, path_type=Path)


class _Seconds(click.FloatRange):
    name = "seconds"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        seconds = super().convert(value, param, ctx)
        if math.isnan(seconds):
            self.fail("nan is not a time", param, ctx)
        return seconds


def _option(flag: str, kind: Any, text: str, **more: Any) -> Callable:
    """Makes a flag that takes its default from Config, and has a DIGITWIRE_ variable."""
    name = flag.split("/")[0].removeprefix("--").replace("-", "_")
    if hasattr(Config, name):
        more |= {"default": getattr(Config, name), "show_default": True}
    variable = f"DIGITWIRE_{name.upper()}"
    return click.option(flag, type=kind, help=text, envvar=variable, show_envvar=True, **more)


@click.command()
@_option("--host", str, "The address to listen on; 0.0.0.0 or :: is every one, IPv4 and IPv6.")
@_option("--port", _PORT, "0 picks a free port, which the log names.")
@_option("--http-port", _PORT, "Also serve WebSocket, HTTP and a page to try it in on this port.")
@_option(
    "--allow-origin",
    str,
    "Let the pages of this origin, such as https://example.com, use --http-port; repeat for more.",
    multiple=True,
    metavar="ORIGIN",
)
@_option("--workers", click.IntRange(1, 256), "Processes that share the port, one for each core.")
@_option(
    "--model",
    str,
    "A model to serve; repeat for more. The first is the default. Without it, all shipped models.",
    multiple=True,
    metavar="NAME_OR_PATH",
)
@_option("--tls-cert", _FILE, "Serve TLS with this PEM certificate chain.")
@_option("--tls-key", _FILE, "The certificate's PEM private key.")
@_option("--tls-client-ca", _FILE, "Mutual TLS: require a client certificate from this authority.")
@_option("--token-file", _FILE, "Require a bearer token from this file: TOKEN [name=NAME] a line.")
@_option("--token", str, "Require this bearer token; repeat for more.", multiple=True)
@_option(
    "--allow-anonymous/--no-allow-anonymous",
    bool,
    "Start off loopback with neither a token nor --tls-client-ca, so that anyone may call.",
)
@_option("--max-sessions", _COUNT, "The most sessions of each worker, however idle it is.")
@_option("--max-sessions-per-token", _COUNT, "The most sessions of a token, over all workers.")
@_option("--max-message-bytes", click.IntRange(1024, 1 << 26), "The largest request message.")
@_option("--max-utterance-seconds", _Seconds(1, 3600), "The longest utterance.")
@_option("--max-gap-seconds", _Seconds(0.06, 10), "The longest gap between frames to bridge.")
@_option("--idle-seconds", _Seconds(0.1), "End a call whose client sends or reads nothing so long.")
@_option("--drain-seconds", _Seconds(0, 86_400), "How long sessions may go on after SIGTERM.")
@_option(
    "--overload-control/--no-overload-control",
    bool,
    "When busy, drop the second pass, then ask for a larger D, and then refuse new sessions.",
)
@_option("--metrics-port", _PORT, "Serve Prometheus metrics over HTTP on this port.")
@_option("--health-port", _PORT, "Also serve gRPC health alone, without TLS, on this port.")
@_option("--log-level", click.Choice(LEVELS, case_sensitive=False), "debug logs every call.")
def serve(
    model: tuple[str, ...],
    token: tuple[str, ...],
    allow_origin: tuple[str, ...],
    **settings: Any,
) -> None:
    """Run the recognition server until SIGTERM or Ctrl-C.

    SIGHUP reloads the token file and the TLS files.
    """
    if sys.platform != "win32":  # Nothing has been read yet, so there is nothing to reload.
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    from digitwire_server.service.processes.startup import run_server  # too slow for --help

    origins = tuple(map(checked_origin, allow_origin))
    run_server(Config(models=model, tokens=token, allowed_origins=origins, **settings))
