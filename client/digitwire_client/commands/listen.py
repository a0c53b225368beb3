"""`digitwire listen`: the microphone."""

import signal
import sys
import threading
from collections.abc import Callable
from contextlib import closing

import click

from digitwire_client.audio.microphones.microphone import Microphone, microphone_audio
from digitwire_client.commands.options import (
    device_option,
    question_options,
    recognition_options,
    security_options,
)
from digitwire_client.commands.output import EXIT_STATUS, Console, answer_of, bar, open_console
from digitwire_client.engine import Engine, Events
from digitwire_client.options import Options
from digitwire_client.text import printable
from digitwire_client.transport.connecting.security import Security
from digitwire_shared.result_json import json_line
from digitwire_shared.results import Partial, Result

_METER_FLOOR_DB = -70.0
_METER_SECONDS = 0.08
_LAST_RESULT_SECONDS = 2.0  # After Ctrl-C, a number just spoken gets this long for its result.


@click.command()
@device_option
@recognition_options
@question_options
@security_options
def listen(
    device: int | str | None,
    server: str | None,
    options: Options,
    as_json: bool,
    timeout: float | None,
    security: Security,
) -> None:
    """Print each number spoken into the microphone, until Ctrl-C."""
    once = timeout is not None
    with (
        open_console() as console,
        closing(Engine(server, security)) as engine,
        Microphone(device) as microphone,
    ):
        stop = threading.Event()
        audio = microphone_audio(microphone, question=once)
        if once:
            events = engine.events(audio, options, True, True, timeout)
            if console.interactive:
                console.note(f"Listening on {microphone.name}.")
        else:
            events = engine.events(audio, options, partials=console.interactive, live=True)
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, lambda *_: stop.set())
            console.note(f"Listening on {microphone.name}. Ctrl-C ends.")
        partial, status = "", 0
        meter = threading.Thread(
            target=_show_meter, args=(console, microphone, events, stop, lambda: partial)
        )
        meter.start()
        try:
            for event in events:
                partial = event.digits if isinstance(event, Partial) else ""
                if isinstance(event, Result):
                    _show_result(console, event, options.grammar, as_json)
                    status = EXIT_STATUS[event.status] if once else 0
        finally:
            stop.set()
            meter.join()
    sys.exit(status)


def _show_result(console: Console, result: Result, grammar: str, as_json: bool) -> None:
    if line := json_line(None, result, None) if as_json else answer_of(result):
        console.print(line)
    console.explain(result, grammar)


def _show_meter(
    console: Console,
    microphone: Microphone,
    events: Events,
    stop: threading.Event,
    partial: Callable[[], str],
) -> None:
    """Shows the level until `stop`. Then it gives the recognition time to finish, and ends it."""
    while not stop.wait(_METER_SECONDS if console.interactive else None):
        level = microphone.level
        meter = bar(1 - level / _METER_FLOOR_DB)
        console.status(f"{meter} {level:4.0f} dB  {printable(partial())}")
    microphone.close()
    finished = threading.Event()
    events.job.add_done_callback(lambda _: finished.set())
    if not finished.wait(_LAST_RESULT_SECONDS):
        events.job.cancel()
