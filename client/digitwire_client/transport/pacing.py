"""How far behind the link is, and how much may be put on it.

A gRPC write ends in the kernel's buffer, so it tells nothing. A small call of its own, the probe,
queues behind the frames: its answer proves that they have crossed, and its delay is the lag.
"""

import asyncio
import math
from collections.abc import Awaitable, Callable
from time import monotonic

# Keepalive pings queue behind the frames too, and give up after 4 s. So the bytes in flight are
# kept to what the link carries in about 2 s, starting from 8 kbit/s.
_FIRST_WINDOW, _MIN_WINDOW, _MAX_WINDOW = 2048, 512, 1 << 16
_PROBE_SECONDS = 2.0  # between probes, while a stream flows
_BEHIND_SECONDS = 1.0
_CAUGHT_UP_SECONDS = 0.3


class Pacer:
    """Shared by the calls of one connection."""

    def __init__(self, probe: Callable[[], Awaitable[bool]]) -> None:
        self.window = _FIRST_WINDOW
        self.written = self._crossed = 0  # bytes
        self._probe = probe
        self._probing: asyncio.Task[None] | None = None
        self._probed_at = self._raised_at = -math.inf
        self._round_trip = math.inf  # the shortest seen: distance, which no D cures
        self._extra_step = 0

    @property
    def extra_step(self) -> int:
        """What to add to D. It rises each second while the link is behind."""
        if self._probing:
            self._note_lag(monotonic() - self._probed_at)
        return self._extra_step

    async def make_room(self, size: int) -> None:
        while self.written > self._crossed and self.written - self._crossed + size > self.window:
            await asyncio.shield(self._probing or self._start_probe(window_full=True))
        self.written += size

    def watch(self, since: float) -> None:
        """Call while a stream that began at `since` flows."""
        if not self._probing and monotonic() - max(since, self._probed_at) >= _PROBE_SECONDS:
            self._start_probe(window_full=False)

    def confirm(self, written: int) -> None:
        self._crossed = max(self._crossed, written)

    def close(self) -> None:
        if self._probing:
            self._probing.cancel()

    def _start_probe(self, window_full: bool) -> "asyncio.Task[None]":
        self._probed_at = monotonic()
        self._probing = asyncio.create_task(self._measure(self.written, window_full))
        return self._probing

    async def _measure(self, written: int, window_full: bool) -> None:
        try:
            answered = await self._probe()
        finally:
            self._probing = None
        self.confirm(written)  # crossed, or lost with the connection
        if not answered:
            self.window = min(self.window, _FIRST_WINDOW)
            return
        delay = monotonic() - self._probed_at
        self._note_lag(delay)
        self._round_trip = min(self._round_trip, delay)
        if self._lag_of(delay) < _CAUGHT_UP_SECONDS:
            self._extra_step = max(0, self._extra_step - 1)
        if delay > 2.5:
            self.window = max(_MIN_WINDOW, self.window // 2)
        elif delay < 1 and window_full:
            self.window = min(_MAX_WINDOW, self.window * 2)

    def _lag_of(self, delay: float) -> float:
        return delay - min(self._round_trip, 0.7)

    def _note_lag(self, delay: float) -> None:
        if self._lag_of(delay) > _BEHIND_SECONDS and monotonic() - self._raised_at >= 1:
            self._extra_step, self._raised_at = min(self._extra_step + 1, 5), monotonic()
