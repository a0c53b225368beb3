"""Digits that are made of other speech."""

import numpy as np

from digitwire_training.common.phones import PHONES
from digitwire_training.numbers import layout
from digitwire_training.numbers.scenes.accents import sound_alikes
from digitwire_training.numbers.scenes.reductions import reduced
from digitwire_training.numbers.scenes.splicing import Voice, cut
from digitwire_training.numbers.speech.recordings import Recording
from digitwire_training.numbers.speech.store import Store


def recording(*words):
    """Each word is (text, phones, frames for each phone)."""
    phones, frames, start = [("SIL", 10)], [], 10
    for _, sounds, length in words:
        phones += [(phone, length) for phone in sounds.split()]
        frames.append([start, start := start + length * len(sounds.split())])
    samples = np.random.default_rng(0).normal(0, 3000, 80 * (start + 12)).astype(np.int16)
    return Recording(samples, "me", [text for text, _, _ in words], frames, phones)


def test_only_a_stressed_ending_within_one_word_sounds_like_a_digit():
    words = [("before", "B IY F AO R", 10), ("to", "T UW", 8), ("it", "IH T", 10)]
    words += [("ooh", "UW", 10), ("four", "F AO R", 10), ("forth", "F AO R TH", 10)]
    store = Store([[recording(*words)]])
    ((alike,),) = sound_alikes(store.groups[0])
    speech = alike.speech(store)
    assert speech.words == [(layout.NUMBER_WORDS.index("four"), 0, 30)]
    assert speech.rows[0] == store.groups[0][0].tokens[0].start + 20
    assert list(dict.fromkeys(speech.labels)) == layout.outputs_of(layout.word_phones("four"))


def test_a_reduction_shortens_words_and_keeps_each_of_their_phones_and_the_pauses():
    store = Store([[recording(("two", "T UW", 12), ("nine", "N AY N", 12))]])
    take = store.groups[0][0]
    whole, sizes = cut(store, take, take.start, take.end), set()
    for seed in range(30):
        speech = reduced(np.random.default_rng(seed), whole)
        (_, start, middle), (_, also_middle, end) = speech.words
        assert (start, middle) == (10, also_middle) and len(speech.rows) - end == len(
            whole.rows
        ) - 70
        assert set(speech.rows) >= {take.start + 10 + 12 * phone for phone in range(5)}
        assert (speech.labels == store.labels[speech.rows]).all()
        sizes.add(end - start)
    assert min(sizes) < 45 and max(sizes) == 60


def test_an_accent_changes_the_sound_and_keeps_the_labels():
    three, other = ("three", "TH R IY", 10), [("throw", "TH R OW", 10), ("tree", "T R IY", 10)]
    store = Store([[recording(three), recording(*other)]])
    pattern, own = store.groups[0]
    model = cut(store, pattern, pattern.start, pattern.end)
    timed = pattern.phones - np.array((0, 1, 1)) * pattern.start
    th, t = map(PHONES.index, ("TH", "T"))
    for accent, phone in ({}, "TH"), ({th: t}, "T"):
        said = Voice(store, [own]).say(np.random.default_rng(0), model, timed, accent)
        assert set(store.labels[said.rows[10:20]]) == set(layout.PLAIN_OUTPUTS[phone])
        assert (said.labels == model.labels).all()
