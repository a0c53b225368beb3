"""How far behind the link is, and how much may be put on it.

A gRPC write ends in the kernel's buffer, so it tells nothing. A server's receipt proves that the
frames before it have crossed, and its delay is the lag. Where there is none, a small call of its
own, the probe, queues behind the frames and does the same.
"""

import asyncio
import math
from collections.abc import Awaitable, Callable
from time import monotonic

from digitwire_client.transport.connecting.failures import LINK_SILENT, unavailable

# The bytes in flight are kept to what the link carries in about 2 s, starting from 8 kbit/s.
# Otherwise a slow link could not be told from a dead one.
_FIRST_WINDOW, _MIN_WINDOW, _MAX_WINDOW = 2048, 512, 1 << 16
_WINDOW_SECONDS = 2.0
_DEAD_SECONDS = 3.5  # A probe gets this long, plus the time for the bytes ahead of it.
_BEHIND_SECONDS = 1.0
_CAUGHT_UP_SECONDS = 0.3


class Pacer:
    """Shared by the calls of one connection. Its waits raise AioRpcError if the link is dead."""

    def __init__(self, probe: Callable[[], Awaitable[bool]], patience: float) -> None:
        self.window = _FIRST_WINDOW
        self.written = self._crossed = 0  # bytes
        self.dead = False
        self._probe, self._patience = probe, patience
        self._probing: asyncio.Task[None] | None = None
        self._probed_at = self._raised_at = -math.inf
        self._round_trip = math.inf  # The shortest delay is due to distance, which no D cures.
        self._extra_step = 0

    @property
    def extra_step(self) -> int:
        """This is added to D. It rises each second while the link is behind."""
        if self._probing:
            self._note_lag(monotonic() - self._probed_at)
        return self._extra_step

    @property
    def filling(self) -> bool:
        """Whether the window is so full that asking for a receipt would spare a probe."""
        return 3 * (self.written - self._crossed) > 2 * self.window

    async def make_room(self, size: int) -> None:
        while self.written > self._crossed and self.written - self._crossed + size > self.window:
            await self._probed()
        self.written += size

    async def cross(self, written: int) -> None:
        """Waits until that many bytes have left the link."""
        while self._crossed < written:
            await self._probed()

    def _start_probe(self) -> "asyncio.Task[None]":
        if not self._probing:
            self._probed_at = monotonic()
            self._probing = asyncio.create_task(self._measure(self.written))
        return self._probing

    def confirm(self, written: int) -> None:
        self._crossed = max(self._crossed, written)

    def note_crossing(self, written: int, delay: float) -> None:
        """The first `written` bytes were answered `delay` seconds after the last of them left."""
        well_used = 2 * (written - self._crossed) > self.window
        self.confirm(written)
        self._note_lag(delay)
        self._round_trip = min(self._round_trip, delay)
        if self._lag_of(delay) < _CAUGHT_UP_SECONDS:
            self._extra_step = max(0, self._extra_step - 1)
        if delay > 2.5:
            self.window = max(_MIN_WINDOW, self.window // 2)
        elif delay < 1 and well_used:
            self.window = min(_MAX_WINDOW, self.window * 2)

    def close(self) -> None:
        if self._probing:
            self._probing.cancel()

    async def _probed(self) -> None:
        if not self.dead:
            await asyncio.wait([self._start_probe()])
        if self.dead:
            raise unavailable(LINK_SILENT)

    async def _measure(self, written: int) -> None:
        ahead = _WINDOW_SECONDS * (written - self._crossed) / self.window
        try:
            async with asyncio.timeout(self._patience * (_DEAD_SECONDS + ahead)):
                answered = await self._probe()
        except (TimeoutError, asyncio.CancelledError):
            self.dead = True
            return
        finally:
            self._probing = None
        if answered:
            self.note_crossing(written, monotonic() - self._probed_at)
        else:
            self.confirm(written)  # refused by a balancer, or lost with the connection
            self.window = min(self.window, _FIRST_WINDOW)

    def _lag_of(self, delay: float) -> float:
        return delay - min(self._round_trip, 0.7)

    def _note_lag(self, delay: float) -> None:
        if self._lag_of(delay) > _BEHIND_SECONDS and monotonic() - self._raised_at >= 1:
            self._extra_step, self._raised_at = min(self._extra_step + 1, 5), monotonic()
