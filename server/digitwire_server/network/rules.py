"""What a reader's rules give for a word. Costs are minus log odds, and none is negative."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple


class Reading(NamedTuple):
    state: Hashable
    writes: Sequence[str] = ""
    cost: float = 0.0
    pause_cost: float = 0.0  # added after a clear pause; may be negative
    is_spoken: bool = False  # whether the word belongs to the result
