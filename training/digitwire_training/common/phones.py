"""CMUdict's phones, without stress, and how a word that is spelled in them gets its states."""

from digitwire_server.network.lexicon import LEXICON, PARTS

VOWELS = tuple("AA AE AH AO AW AY EH ER EY IH IY OW OY UH UW".split())  # noqa: SIM905
PHONES = VOWELS + tuple("B CH D DH F G HH JH K L M N NG P R S SH T TH V W Y Z ZH".split())  # noqa: SIM905
MOVES = (0.55, 0.36, 0.09)  # chances to stay, advance and skip


def phones_of(word: str) -> list[str]:
    """The phones of a word of the lexicon, in its first pronunciation."""
    return [phone for sound in LEXICON[word].sounds[0] for phone in PARTS.get(sound, sound).split()]


def word_states(outputs: list[int]) -> list[int]:
    """Each state's output. With skips, a word of 12 states lasts the six frames that it must."""
    count = max(12, 2 * len(outputs))
    return [outputs[state * len(outputs) // count] for state in range(count)]
