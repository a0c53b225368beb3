"""A plain, slow search with no pruning. The compiled one is tested against it."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from digitwire_server.network.adapted import START, Network
from digitwire_server.network.grammar import INITIAL, Grammar
from digitwire_shared.frontend import MAX_STEP


def reference_search(
    network: Network, grammar: Grammar, times: Sequence[int], scores: NDArray
) -> tuple[int, ...] | None:
    """The words of the best path that the grammar accepts."""
    paths: dict[tuple[int, int], tuple[float, tuple[int, ...]]] = {(0, INITIAL): (0.0, ())}

    def take_step(row: int, frame_scores: NDArray) -> None:
        before = dict(paths)
        paths.clear()
        for (state, grammar_state), (score, words) in before.items():
            first, end = network.first_arc[row, state : state + 2]
            for weight, target, output, label in network.arcs[first:end].tolist():
                key, path = (target, grammar_state), words
                if label >= 0:
                    key = (target, grammar.successors[grammar_state, grammar.symbol_of_word[label]])
                    path = (*words, label)
                total = score + weight + float(frame_scores[output])
                if key not in paths or total > paths[key][0]:
                    paths[key] = (total, path)

    gap = 1
    take_step(START, network.scales[0] * scores[0])
    for gap, frame_scores in zip(np.diff(times).tolist(), scores[1:], strict=True):
        while gap > MAX_STEP:
            take_step(MAX_STEP - 1, np.zeros_like(frame_scores))
            gap -= MAX_STEP
        take_step(gap - 1, network.scales[gap - 1] * frame_scores)
    endings = [
        (score + network.end_weights[gap - 1, state], words)
        for (state, grammar_state), (score, words) in paths.items()
        if grammar.accepting[grammar_state]
    ]
    return max(endings)[1] if endings else None
