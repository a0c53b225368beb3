"""Made-up accents: sound changes on Kokoro's phonemes, of which each speaker takes most.

The phonemes are IPA, with A I O Q W Y for the diphthongs and T for a flap. A change is
`pattern>result|other result`, and applies to every word, so that an accent never means "number".
"""

import re
from typing import NamedTuple

from numpy.random import Generator

from digitwire_training.common.draws import pick


class Accent(NamedTuple):
    share: float
    voices: str  # the first letters of those that can make its sounds
    british: float  # the chance that it starts from British pronunciations
    changes: str


ACCENTS = {
    "south-asian": Accent(
        5, "hhhhbe", 0.4,
        r"t(?=ˈu)>d|ɖ|t|t"
        r" t(?!ʰ)>ʈ|t T>ʈ d>ɖ|d θ>t|tʰ ð>d [wv]>ʋ A>eː|e [OQ]>oː|o ɹ>ɾ ^z>ʤ|z|z"
        r" (?<=ˈ)ɪə?(?=[ɹɾ])>iː|i"
        r" ɔ>oː ʌ>ə|a ɛ>e|ɛ ɜ>ə|a I>aːɪ|I|aɪ ᵊ>ə|e ^f>pʰ|f|f|f (?<=ʋ)ən>en|in|ən i$>iː|i"
        r" ^(?=ˈe)>j|| ʋ$>ʋ|f| (?<=oː)$>ɾ|",
    ),
    "chinese": Accent(
        3.5, "z", 0.5,
        r"θ>s|s|f ð>z|d ^z>ʦ|ʥ|z ɹ>l|ɻ|ɹ (?<=ɛ)v>w|v v$>|fu|f|u t$>|tʰɤ|ʔ|t n$>ŋ|n| ks$>kʰɤs|s|k|ks"
        r" ɔː?>o|ɔ|oʊ"
        r" ɪ>i|i|e ʌ>a|ɑ ᵊ>ə ː> d$>|tɤ|t T>t|tʰ ɛ>ɛ|a|e I(?=[nŋ])>a|I l$>o|l",
    ),
    "south-east-asian": Accent(
        1, "zjh", 0.7,
        r"θ>t|s ð>d ^z>s ɹ>l|ɾ v$>|f|p (?<=ɛ)v>w|b t$>|ʔ|d n$>|n ks$>k|s A>e [QO]>o ɪ>i ʌ>a ᵊ>e d$>"
        r" T>t ^f>p|f|f",
    ),
    "japanese-korean": Accent(
        0.8, "j", 1,
        r"θ>sɯ|s ð>z ɹ>ɾ v$>bɯ v>b t$>to|tɯ d$>do ks$>kɯsɯ ɪə>e ɪ>i ʌ>a ɜ>a A>ei Q>oː I>ai ^f>ɸ|p"
        r" l>ɾ ᵊ>ɯ ɛ>e ^z>ʥ|z",
    ),
    "romance-greek": Accent(
        1.5, "eip", 0.2,
        r"θ>t|f|s|θ ð>d ^z>s|ʣ|z zˈɪ>zˈe|zˈi ɹ>ɾ|r v>β|b|v ɪ>i ʌ>a|u ɜ>e A>ei|e O>o I>ai T>t ᵊ>e"
        r" t$>t|ʧi|tə| æ>a",
    ),
    "french": Accent(0.5, "f", 0.3, r"θ>s|f|t ð>z ɹ>ʁ ɪ>i ʌ>a ɜ>œ A>ɛ [OQ]>o T>t ^h> ᵊ>ə"),
    "germanic-slavic": Accent(
        1.2, "bepi", 0.6,
        r"θ>s|f|t ð>z|d w>v|w ɹ>ʁ|r|ɾ v$>f d$>t z$>s ^z>s|ʦ|z ɪ>i|ɪ ʌ>a ɜ>œ|ø|e"
        r" A>eː|ej [OQ]>oː|o T>t æ>ɛ h>x|h ᵊ>e|ə",
    ),
    "arabic-persian": Accent(
        0.7, "hei", 0.3, r"θ>s|t|θ ð>z ɹ>r|ɾ v>f|v p>b|p ɪ>i|e ɛ>e|ɪ ʌ>a ɜ>e A>eː [OQ]>oː|u T>t ᵊ>e"
    ),
    "african": Accent(
        1, "bhe", 1, r"θ>t ð>d ɜː>a|ɛ ʌ>a|ɔ ɪə>i ɪ>i ɹ>ɾ A>e Q>o ᵊ>e ə>e|a ː> v$>f|v"
    ),
    "british": Accent(
        4.5, "bbba", 1,
        r"ti$>tʰiː|tsiː|tiː|tiː|ʔi|tɪ|te|ti θ>θ|θ|f t$>ʔ|ts|t|tʰ ʌ>ʌ|ʊ|ɒ|ɐ"
        r" A>A|A|ɛː|æɪ Q>Q|Q|ɔː|əʊ"
        r" uː>uː|ɨː|ɪuː I>I|I|ɑɪ ɔː>ɔː|oː l(?=v)>l|ʊ ˌ>ˈ|ˌ",
    ),
    "australian": Accent(
        3, "bba", 1,
        r"A>æɪ|aɪ|A I>ɑɪ|ɔɪ|ɒe Q>æʊ|ɐʊ|Q ti$>ɾiː|tiː|diː|dəi|təi|Ti iː>əi|ɪi|iː uː>əu|ɨː ɛ>e|e|ɪ"
        r" ɪk>ik|ik|ək ɔː>oː ɜː>ɜː|øː W>æɔ ʌ>ɐ|a ˌ>ˈ|ˌ",
    ),
    "scottish-irish": Accent(
        1, "b", 0, r"A>e O>o ɹ>ɾ|ɹ Ti$>te|ʔe|tiː ti$>te|tiː ɜ>ʌ|ɪ θ>θ|t I>ʌi|ɔɪ ɔ>o t$>ʔ|t|ʃ"
    ),
    "american": Accent(
        3.5, "a", 0, r"[Td]i$>tiː|Ti|di|diː nti$>ni|ntiː|ndi I>I|I|aː ɛn>ɪn|ɛn t$>ʔ|t ˌ>ˈ|ˌ"
    ),
}  # fmt: skip
_BORROWED = 0.3  # of the speakers take a few changes of another accent


def draw_changes(rng: Generator, accent: Accent) -> list[tuple[str, str]]:
    """One speaker's (pattern, result) pairs."""
    sources = [(accent, rng.uniform(0.35, 0.95))]
    sources += [(pick(rng, list(ACCENTS.values())), 0.15)] * (rng.random() < _BORROWED)
    return [
        (pattern, pick(rng, results.split("|")))
        for source, strength in sources
        for pattern, results in (change.split(">") for change in source.changes.split())
        if rng.random() < strength
    ]


def accented(phonemes: str, changes: list[tuple[str, str]]) -> str:
    for pattern, result in changes:
        phonemes = re.sub(pattern, result, phonemes)
    return phonemes
