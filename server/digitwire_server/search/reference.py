"""A plain, slow search with no pruning. The compiled one is tested against it."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from digitwire_server.network.adapted import START, Network
from digitwire_server.network.grammar import INITIAL, OUTSIDE, Grammar
from digitwire_server.network.reader import BROKEN, OPENING
from digitwire_shared.frontend import MAX_STEP


def reference_search(
    network: Network,
    grammar: Grammar,
    times: Sequence[int],
    scores: NDArray,
    sums_paths: bool = False,
) -> dict[tuple[int, ...], float]:
    """The strings that the grammar accepts, best first, with their scores, if no pause counts as
    clear. With `sums_paths` it keeps every string, and so suits only a few frames. Otherwise
    it keeps the best path to each place, and only the first string's score is sure."""
    reader = grammar.reader
    # (network state, reader state, grammar state, the symbols if summing): (score, symbols)
    paths: dict[tuple, tuple[float, tuple[int, ...]]] = {(0, OPENING, INITIAL, ()): (0.0, ())}

    def add(found: dict, key: Hashable, score: float, written: tuple[int, ...]) -> None:
        other = found.get(key, (-np.inf, ()))
        found[key] = (
            (np.logaddexp(score, other[0]), written) if sums_paths else max(other, (score, written))
        )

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
        for (state, reading, rule, _), (score, written) in before.items():
            for weight, target, output, label in network.arcs_from(row, state).tolist():
                for reader_state, grammar_state, cost, symbols in read(reading, rule, label):
                    string = () if reader_state == BROKEN else (*written, *symbols)
                    key = (target, reader_state, grammar_state, string * sums_paths)
                    add(paths, key, score + weight - cost + float(frame_scores[output]), string)

    gap = 1
    take_step(START, network.scales[0] * scores[0])
    for gap, frame_scores in zip(np.diff(times).tolist(), scores[1:], strict=True):
        while gap > MAX_STEP:
            take_step(MAX_STEP - 1, np.zeros_like(frame_scores))
            gap -= MAX_STEP
        take_step(gap - 1, network.scales[gap - 1] * frame_scores)
    endings: dict[tuple[int, ...], tuple[float, tuple[int, ...]]] = {}
    for (state, reading, rule, _), (score, written) in paths.items():
        for _, grammar_state, cost, symbols in read(reading, rule, reader.first.shape[1] - 2):
            if grammar.accepting[grammar_state]:
                string = (*written, *symbols)
                add(endings, string, score + network.end_weights[gap - 1, state] - cost, string)
    return {string: float(score) for score, string in sorted(endings.values(), reverse=True)}
