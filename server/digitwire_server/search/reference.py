"""A plain, slow search with no pruning. The compiled one is tested against it."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from digitwire_server.network.adapted import START, Network
from digitwire_server.network.grammar import INITIAL, OUTSIDE, Grammar
from digitwire_server.network.reader import BROKEN, OPENING
from digitwire_shared.frontend import MAX_STEP


def reference_search(
    network: Network, grammar: Grammar, times: Sequence[int], scores: NDArray
) -> tuple[int, ...] | None:
    """The symbols of the best path that the grammar accepts, if no pause counts as clear."""
    reader = grammar.reader
    # (network state, reader state, grammar state): (score, symbols)
    paths: dict[tuple[int, int, int], tuple[float, tuple[int, ...]]] = {
        (0, OPENING, INITIAL): (0.0, ())
    }

    def read(
        reader_state: int, grammar_state: int, word: int
    ) -> Iterator[tuple[int, int, float, list[int]]]:
        """The next (reader state, grammar state), the cost, and the symbols written."""
        if word < 0:
            yield reader_state, grammar_state, 0.0, []
            return
        for reading in reader.readings[slice(*reader.first[reader_state, word : word + 2])]:
            symbols, after = reading["symbols"][: reading["length"]].tolist(), grammar_state
            for symbol in symbols:
                after = grammar.successors[after, symbol]
            after = OUTSIDE if reading["state"] == BROKEN else after
            yield reading["state"], after, float(reading["cost"]), symbols

    def take_step(row: int, frame_scores: NDArray) -> None:
        before = dict(paths)
        paths.clear()
        for (state, reading, rule), (score, written) in before.items():
            first, end = network.first_arc[row, state : state + 2]
            for weight, target, output, label in network.arcs[first:end].tolist():
                for reader_state, grammar_state, cost, symbols in read(reading, rule, label):
                    key = (target, reader_state, grammar_state)
                    total = score + weight - cost + float(frame_scores[output])
                    if key not in paths or total > paths[key][0]:
                        paths[key] = (total, (*written, *symbols))

    gap = 1
    take_step(START, network.scales[0] * scores[0])
    for gap, frame_scores in zip(np.diff(times).tolist(), scores[1:], strict=True):
        while gap > MAX_STEP:
            take_step(MAX_STEP - 1, np.zeros_like(frame_scores))
            gap -= MAX_STEP
        take_step(gap - 1, network.scales[gap - 1] * frame_scores)
    endings = [
        (score + network.end_weights[gap - 1, state] - cost, (*written, *symbols))
        for (state, reading, rule), (score, written) in paths.items()
        for _, grammar_state, cost, symbols in read(reading, rule, reader.first.shape[1] - 2)
        if grammar.accepting[grammar_state]
    ]
    return max(endings)[1] if endings else None
