"""The trials that the confidence is fitted on: development recordings as they are, degraded, and
under each kind of grammar, with the answer that each should get."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from digitwire_server.model import Model
from digitwire_server.network.grammar import parse_grammar
from digitwire_server.network.lexicon import has_parts
from digitwire_server.reading import command_in, read_transcript
from digitwire_server.reading.letters import NAMES
from digitwire_shared.frontend import FULL_SCALE
from digitwire_training.common.draws import pick
from digitwire_training.evaluation.decoding import grammar_for, right_answer
from digitwire_training.evaluation.sets import Recording, TestSet
from digitwire_training.listener.wordings import COMMANDS, FLITE_KINDS, listener_phrases
from digitwire_training.numbers.speech.recordings import synthesise_phrases

_CHANNELS = (
    "clipped", "reverberant", "gsm", "lost-packets", "music", "cough", "own-echo",
    "own-echo", "wrong-rate", "stutter", "stutter", "slow", "tiny", "wrapped", "wrong-law",
)  # fmt: skip
CUTS = "cut-start", "cut-end"
_MOST_OF_A_SET, _FEW = 300, 80  # recordings
# How much a trial counts. The synthetic voices were trained on, so they teach only the kinds.
_STRANGER, _TALK, _CUT, _NEW_COMMAND, _DEGRADED, _SYNTHETIC = 4, 2, 2, 2, 0.6, 0.5
_COMMANDS_OFFERED = 15
_NEAR_READING = 4.0  # the most that a reading may cost, for the grammar to settle on it


class Trial(NamedTuple):
    kind: str  # a set's name, or what was done to the recording
    recording: Recording
    answer: str  # the number, ID or command; empty where a refusal is right
    importance: float
    grammar: str = ""
    step: int = 2
    commands: tuple[str, ...] = ()


class Material(NamedTuple):
    strangers: Sequence[TestSet]  # the sets that come nearest to new users
    others: Sequence[TestSet]
    noise: TestSet | None
    synthetic: int  # phrases, spoken by flite
    held_out: Collection[str]  # words whose lone recordings the listener was not trained on


def trials_of(model: Model, material: Material, seed: int = 0) -> list[Trial]:
    maker = _Maker(model, material, np.random.default_rng(seed))
    return [*maker.numbers(), *maker.answers(), *maker.letters(), *maker.commands()]


class _Maker:
    def __init__(self, model: Model, material: Material, rng: Generator) -> None:
        self._model, self._material, self._rng = model, material, rng
        self._sets = [(s, _STRANGER) for s in material.strangers] + [
            (s, 1) for s in material.others
        ]
        rows = [
            r for s, _ in self._sets for r in self._some(s.recordings, _MOST_OF_A_SET).recordings
        ]
        self._numbers = [r for r in rows if right_answer(model, r)]
        self._strings = [r for r in self._numbers if len(r.words) > 2]
        self._spelled = [r for r in rows if r.words and set(r.words) <= {*NAMES, "ray"}]
        self._talk = [r for r in rows if r.words and not right_answer(model, r)]
        self._sentences = TestSet("", [r for r in self._talk if len(r.words) > 4])
        phrases = listener_phrases([r.words for r in self._sentences.recordings])
        kinds = FLITE_KINDS | {"contrasts": 15}  # People seldom say what is made to mislead.
        spoken = synthesise_phrases(rng, phrases, material.synthetic, kinds)
        self._made = [
            Recording("", np.pad(r.samples / FULL_SCALE / 2, 1600), tuple(r.words), r.speaker)
            for r in spoken
        ]

    def numbers(self) -> Iterator[Trial]:
        noise = self._material.noise
        for test_set, importance in self._sets:
            some = self._some(test_set.recordings, _MOST_OF_A_SET).recordings
            for trial in self._plain(test_set.name, some, importance):
                yield trial if trial.answer else trial._replace(importance=max(importance, _TALK))
            for trial in self._plain("sparse", some[:: 1 + 2 * (importance == 1)], _DEGRADED):
                yield trial._replace(step=pick(self._rng, (1, 3, 4, 4, 4, 5, 6)))
        for channel in _CHANNELS:
            yield from self._plain(channel, self._some(self._numbers).through(channel).recordings)
        for channel in CUTS:
            bare = [r for r in self._strings if all(map(has_parts, r.words))]
            cut = self._some(bare, 2 * _FEW).through(channel).recordings
            yield from self._plain(channel, cut, _CUT)
        eaten = self._some(self._strings, 3 * _FEW).through("eaten-start").recordings
        yield from self._plain("eaten-start", eaten, 1)
        if noise:
            yield from self._plain(
                "noisy", self._some(self._numbers, 400).with_noise(noise).recordings
            )
            yield from self._plain("noise", noise.stretches(_FEW).recordings)
        numbers = TestSet("", self._numbers)
        if self._sentences.recordings:
            talk = self._sentences
            yield from self._plain(
                "talk", self._some(self._numbers).through("talk", talk).recordings
            )
            echoed = self._some(self._numbers, 3 * _FEW).through("echo", numbers)
            yield from self._plain("echo", echoed.recordings, 1)
            yield from self._plain("within", self._some(self._numbers, 200).within(talk).recordings)
        # A "no" after a number takes it back, so the answer would be a refusal.
        beside = [r for r in self._talk if r.words != ("no",)]
        among = self._some(numbers.among_words(TestSet("", beside)).recordings, 200)
        yield from self._plain("among words", among.recordings)
        for trial in self._plain("length", self._some(self._strings, 200).recordings):
            yield trial._replace(grammar=grammar_for(self._model, trial.recording, True))
        for recording in self._made:
            yield self._read(
                "synthetic", recording, pick(self._rng, ("", "", "number")), _SYNTHETIC
            )

    def answers(self) -> Iterator[Trial]:
        def of(some: Iterable[Recording], importance: float) -> list[Trial]:
            return [self._read("boolean", recording, "boolean", importance) for recording in some]

        real = of(self._talk, 1)
        lone = [t.recording for t in real if t.answer and len(t.recording.words) == 1]
        yield from (t for t in real if t.answer or self._rng.random() < 0.5)
        for channel in _CHANNELS[:3]:
            yield from of(self._some(lone, _FEW // 2).through(channel).recordings, _DEGRADED)
        made = of(self._made, _SYNTHETIC)
        yield from (
            t
            for t in made
            if t.answer or {"yes", "okay", "right", "correct"} & set(t.recording.words)
        )

    def letters(self) -> Iterator[Trial]:
        rng, noise, spelled = self._rng, self._material.noise, TestSet("", self._spelled)
        lone = [r for r in self._spelled if len(r.words) < 3]
        ids = [
            _joined(pick(rng, lone), r)
            for r in self._some(self._numbers if lone else [], 150).recordings
        ]
        versions = [
            spelled,
            spelled.through("gsm"),
            *([spelled.with_noise(noise)] if noise else []),
        ]
        made = [r for r in self._made if not NAMES.keys().isdisjoint(r.words)]
        for importance, some in (
            (1, [r for v in versions for r in v.recordings] + ids),
            (_SYNTHETIC, made),
        ):
            for recording in some:
                text = self._read("", recording, "pattern:[A-Z0-9]+", 0).answer or "A"
                shape = "".join("[0-9]" if symbol.isdigit() else "[A-Z]" for symbol in text[:30])
                patterns = shape, shape, shape, "[A-Z0-9]+", shape + "[A-Z0-9]", shape[5:] or shape
                if "A" in (pattern := pick(rng, patterns)):
                    yield self._read("letters", recording, f"pattern:{pattern}", importance)
        for recording in self._some(self._talk + self._numbers, 250).recordings:
            pattern = pick(rng, ("[A-Z]", "[A-Z]+", "[A-Z0-9]+", "[A-Z][0-9]+", "[A-Z][0-9]{3}"))
            yield self._read("no letters", recording, f"pattern:{pattern}", _DEGRADED)

    def commands(self) -> Iterator[Trial]:
        rng, noise = self._rng, self._material.noise
        lone = [r for r in self._talk if len(r.words) == 1 and len(r.words[0]) > 1]
        lone = [r for r in lone if r.words[0] not in ("yes", "no") or rng.random() < 0.2]
        pool = sorted({*COMMANDS, *(r.words[0] for r in lone)})
        after = [
            _joined(r, pick(rng, lone))
            for r in self._some(self._numbers if lone else []).recordings
        ]
        noisy = TestSet("", lone).with_noise(noise).recordings if noise else []
        others = self._some(self._numbers, 250).recordings + self._some(self._talk, 200).recordings
        made = [r for r in self._made if command_in(r.words, pool) or rng.random() < 0.15]
        # Users' commands are new to the listener, and lead by less than those that it has learnt.
        new = TestSet("", [r for r in lone if r.words[0] in self._material.held_out])
        versions = [new, *map(new.through, _CHANNELS[:3])]
        for importance, some in (
            (1, lone + after + others),
            (_DEGRADED, noisy),
            (_SYNTHETIC, made),
            (_NEW_COMMAND, [r for version in versions for r in version.recordings]),
        ):
            for trial in self._plain("commands", some, importance):
                offered = {pick(rng, pool) for _ in range(_COMMANDS_OFFERED)}
                said = command_in(trial.recording.words, pool)
                offered |= {said} if said and rng.random() < 0.8 else set()
                commands = tuple(sorted(offered))
                number = (
                    self._read("", trial.recording, trial.grammar, 0).answer
                    if some is made
                    else trial.answer
                )
                answer = command_in(trial.recording.words, commands) or number
                yield trial._replace(answer=answer, commands=commands)

    def _some(self, recordings: Sequence[Recording], count: int = _FEW) -> TestSet:
        chosen = sorted(self._rng.permutation(len(recordings))[:count])
        return TestSet("", [recordings[index] for index in chosen])

    def _plain(
        self, kind: str, recordings: Iterable[Recording], importance: float = _DEGRADED
    ) -> Iterator[Trial]:
        for recording in recordings:
            answer = right_answer(self._model, recording)
            yield Trial(kind, recording, answer, importance, grammar_for(self._model, recording))

    def _read(self, kind: str, recording: Recording, grammar: str, importance: float) -> Trial:
        readings = read_transcript(recording.words, parse_grammar(grammar, self._model.words))
        allowed = (one.text for one in readings if one.accepted and one.cost <= _NEAR_READING)
        return Trial(kind, recording, next(allowed, ""), importance, grammar)


def _joined(first: Recording, second: Recording) -> Recording:
    """At one level."""
    parts = [r.samples / (2 * np.abs(r.samples).max() + 1e-9) for r in (first, second)]
    return replace(
        first, samples=np.concatenate(parts), words=first.words + second.words, digits=None
    )
