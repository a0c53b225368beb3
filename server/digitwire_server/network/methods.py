"""Frame-rate methods: how a model trained at the full rate meets frames sent at a lower one."""

import numpy as np

from digitwire_server.frames import Frames, joined
from digitwire_server.network.loop import Transitions, connect, full_rate_loop
from digitwire_server.network.topology import Topology
from digitwire_shared.errors import InputError


class FrameRateMethod:
    """One instance serves one stream. The defaults here change nothing, which is "none"."""

    @staticmethod
    def network_step(gap: int) -> int:
        """The D whose network, scale and penalty serve scored frames that are `gap` apart."""
        return 1

    @staticmethod
    def transitions(topology: Topology, step: int) -> Transitions:
        return full_rate_loop(topology).power(step)

    def frames_to_score(self, received: Frames) -> Frames:
        return received


class ConnectThenAdapt(FrameRateMethod):
    """The D-th power of the whole network."""

    @staticmethod
    def network_step(gap: int) -> int:
        return gap


class AdaptThenConnect(ConnectThenAdapt):
    """The D-th power of each model. Its arcs between words jump too far."""

    @staticmethod
    def transitions(topology: Topology, step: int) -> Transitions:
        return connect([np.linalg.matrix_power(h, step) for h in topology.hmms()])


class Repetition(FrameRateMethod):
    """ETSI's concealment: each missing frame is a copy of the nearer received one."""

    def __init__(self) -> None:
        self._previous: Frames | None = None

    def frames_to_score(self, received: Frames) -> Frames:
        if not len(received.times):
            return received
        known, first = received, received.times[0]
        if self._previous is not None:
            known = joined([self._previous, received])
            first = known.times[0] + 1
        self._previous = received.select(np.array([-1]))
        times = np.arange(first, known.times[-1] + 1)
        positions = np.interp(times, known.times, np.arange(len(known.times)))
        nearest = np.ceil(positions - 0.5).astype(np.intp)
        vectors = self._fill(known.vectors, positions, nearest)
        return Frames(times, np.ones_like(times), known.codes[nearest], vectors)

    def _fill(self, vectors: np.ndarray, positions: np.ndarray, nearest: np.ndarray) -> np.ndarray:
        return vectors[nearest]


class Interpolation(Repetition):
    """Missing vectors lie on the line between their neighbours. Codes can only be repeated."""

    def _fill(self, vectors: np.ndarray, positions: np.ndarray, nearest: np.ndarray) -> np.ndarray:
        before, after = positions.astype(np.intp), np.ceil(positions).astype(np.intp)
        fractions = (positions - before).astype(np.float32)[:, None]
        return vectors[before] + fractions * (vectors[after] - vectors[before])


METHODS: dict[str, type[FrameRateMethod]] = {
    "connect-then-adapt": ConnectThenAdapt,
    "adapt-then-connect": AdaptThenConnect,
    "repetition": Repetition,
    "interpolation": Interpolation,
    "none": FrameRateMethod,
}
DEFAULT_METHOD = "connect-then-adapt"


def method_named(name: str) -> type[FrameRateMethod]:
    try:
        return METHODS[name or DEFAULT_METHOD]
    except KeyError:
        raise InputError(
            f"unknown frame-rate method {name!r:.40}: choose from {', '.join(METHODS)}"
        ) from None
