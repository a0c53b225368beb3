"""A microphone's level, and warnings when it is dead, clipping or losing samples."""

import logging
import math

import numpy as np

from digitwire_client.audio.recording import Block

SILENT_DB = -100.0
_DEAD_DB = -92.0  # under a 16-bit step; any room is louder
_DEAD_SECONDS = 3.0
_CLIPPED = 0.985
_CLIPPED_SHARE = 0.01  # of a block's samples
_CLIPPING_REMINDER_SECONDS = 30.0
_OVERFLOW_REMINDER_SECONDS = 3.0  # about one number, since each may be the one that is harmed

_log = logging.getLogger("digitwire")


class LevelWatch:
    def __init__(self) -> None:
        self.decibels = SILENT_DB  # the latest block's RMS against full scale
        self._dead_seconds = 0.0
        self._since_clipping = self._since_overflow = math.inf

    def observe(self, block: Block, rate: int, overflowed: bool = False) -> None:
        seconds = len(block) / rate
        self.decibels = max(SILENT_DB, 20 * math.log10(float(block.std(axis=0).max()) + 1e-9))
        before = self._dead_seconds
        self._dead_seconds = before + seconds if self.decibels < _DEAD_DB else 0.0
        if before < _DEAD_SECONDS <= self._dead_seconds:
            _log.warning("the input is dead: is the microphone muted, or is it another --device?")
        self._since_clipping += seconds
        clipping = np.mean(np.abs(block) > _CLIPPED, axis=0).max() > _CLIPPED_SHARE
        if clipping and self._since_clipping > _CLIPPING_REMINDER_SECONDS:
            self._since_clipping = 0.0
            _log.warning("the input is clipping: lower the microphone's gain")
        self._since_overflow += seconds
        if overflowed and self._since_overflow > _OVERFLOW_REMINDER_SECONDS:
            self._since_overflow = 0.0
            _log.warning("the input overflowed, so a digit may be lost: is this machine too busy?")
