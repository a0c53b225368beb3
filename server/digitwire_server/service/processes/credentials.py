"""The tokens and the certificate. The main process reads them, and hands them to its workers."""

import signal
import sys
import threading
from collections import deque
from collections.abc import Collection, Hashable
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import NamedTuple

from digitwire_server.service.calls.tls import Certificate, read_certificate
from digitwire_server.service.calls.tokens import Token, read_tokens
from digitwire_server.service.config import Config
from digitwire_server.service.processes.handshake import check_handshake
from digitwire_server.service.telemetry import logs
from digitwire_server.service.telemetry.counters import CounterTable
from digitwire_shared.errors import InputError

# Shared memory cannot grow, so it has room for twice the first file's entries, plus these spares.
_SPARE_TOKENS, _SPARE_NAMES = 10_000, 1_000
_POLL_SECONDS = 0.25


class Credentials(NamedTuple):
    tokens: dict[bytes, Token]  # by digest
    certificate: Certificate | None


class CredentialStore:
    """Holds the current credentials, and the `CounterTable`, whose size depends on them."""

    def __init__(self, config: Config) -> None:
        self._config = config
        names, certificate = self._read()
        growth = bool(config.token_file)
        self._token_slots = _Slots("tokens", len(names), growth * _SPARE_TOKENS)
        self._name_slots = _Slots("names", len(set(names.values())), growth * _SPARE_NAMES)
        self.table = CounterTable(config.workers, self._token_slots.size, self._name_slots.size)
        self._adopt(names, certificate)

    def reload(self) -> None:
        """If anything is wrong with the files, the old tokens and certificate both stay."""
        try:
            self._adopt(*self._read())
        except (InputError, OSError) as error:
            logs.warning("reload_failed", cause=str(error))
            self.table.reload_failed = True
        else:
            self.table.reload_failed = False

    def reload_on_sighup(self) -> None:
        """A thread reloads, because the check of a certificate would hold up calls."""
        requests: SimpleQueue[None] = SimpleQueue()

        def work() -> None:
            while True:
                requests.get()
                self.reload()

        if sys.platform != "win32":
            threading.Thread(target=work, name="reload", daemon=True).start()
            signal.signal(signal.SIGHUP, lambda *_: requests.put(None))

    def subscribe(self) -> Connection:
        """A worker's end of a pipe that brings the `Credentials`, now and after each reload.

        Each pipe has a thread of its own, so that a frozen worker holds up no other.
        """
        ours, theirs = Pipe()

        def feed() -> None:
            sent = None
            with ours, suppress(OSError):
                while True:
                    if self.current is not sent:
                        ours.send(sent := self.current)
                    if ours.poll(_POLL_SECONDS):  # The worker sends nothing, so it has ended.
                        return

        threading.Thread(target=feed, name="credentials", daemon=True).start()
        return theirs

    def _read(self) -> tuple[dict[bytes, str], Certificate | None]:
        names, certificate = read_tokens(self._config), read_certificate(self._config)
        if certificate:
            check_handshake(certificate.chain, certificate.key, str(self._config.tls_cert))
        return names, certificate

    def _adopt(self, names: dict[bytes, str], certificate: Certificate | None) -> None:
        distinct = set(names.values())
        self._token_slots.check_room(names)
        self._name_slots.check_room(distinct)
        slots, name_slots = self._token_slots.assign(names), self._name_slots.assign(distinct)
        self.table.use_names({name: name_slots[name] for name in sorted(distinct)})
        tokens = {key: Token(name, slots[key], name_slots[name]) for key, name in names.items()}
        self.current = Credentials(tokens, certificate)


class _Slots:
    """A key keeps its slot over reloads, and so its counts. A freed slot is used again as late as
    possible, since calls of its former key may still be running."""

    def __init__(self, what: str, needed: int, spare: int) -> None:
        self._what, self.size = what, 2 * needed + spare
        self._free = deque(range(self.size))
        self._slots: dict[Hashable, int] = {}

    def check_room(self, keys: Collection[Hashable]) -> None:
        if sum(key not in self._slots for key in keys) > len(self._free):
            raise InputError(f"a reload can add {len(self._free):,} {self._what} at most: restart")

    def assign(self, keys: Collection[Hashable]) -> dict[Hashable, int]:
        old = self._slots
        self._slots = {key: old.pop(key) if key in old else self._free.popleft() for key in keys}
        self._free.extend(old.values())
        return self._slots
