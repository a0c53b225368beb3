"""Yes and no in a transcript.

A yes counts only if every word beside it is known to leave it a yes. A no may stand among other
talk, as in "no, the last digit is five", since to ask again is all that a false no costs.
"""

import re
from typing import NamedTuple

from digitwire_server.reading.words import Word, word_set

_TRUE = "right|correct|true|fine|good|okay|accurate|perfect|it|the one"
_SUBJECT = (
    "that's|that is|it's|it is|this is|that was|you're|you are|(?:that |it )?(?:sounds|looks|seems)"
)
_DEGREE = "all|quite|absolutely|exactly|perfectly|totally|completely|entirely"
_NOT = r"not|\w+n't|cannot"

# The first of these that fits at a word is taken, so the longer phrases stand first.
_PHRASES = {
    "unsure": (
        rf"(?:{_NOT}) (?:really |quite |too |so )?(?:know|sure|certain|remember|wrong|incorrect|bad"
        "|mind|hear|understand|say|no)"
        "|no (?:idea|clue|problem|problems|worries|doubt|mistakes?|errors?|changes?|complaints?"
        "|objections?|one|comment|answer)|nothing (?:is )?wrong|nothing's wrong|why not|or"
        r"|yeah right|maybe|perhaps|dunno|if|whether|(?:what's|what is) wrong"
    ),
    "no": (
        rf"(?:i )?(?:do )?(?:{_NOT}) (?:think|believe) (?:so|(?:{_SUBJECT}) (?:{_TRUE}))"
        rf"|(?:{_NOT}) (?:be |sound |look |seem )?(?:(?:{_DEGREE}) )?(?:{_TRUE})"
        "|(?:absolutely|certainly|definitely|of course|afraid) not"
        "|not (?:quite|really|at all|exactly)"
        "|no|nope|nah|nay|negative|wrong|incorrect|false|uh-uh"
    ),
    "yes": (
        rf"(?:i (?:think|believe) )?(?:{_SUBJECT}) (?:(?:{_DEGREE}) )?(?:{_TRUE})"
        rf"|(?:(?:{_DEGREE}) )?(?:right|correct)|all good|you(?:'ve)? got it|go ahead|of course"
        "|yes|yeah|yea|yep|yup|aye|affirmative|okay|o k|alright|sure thing|for sure|sure|true"
        "|exactly|absolutely|certainly|definitely|indeed|perfect|(?:i )?confirm|confirmed|i agree"
        "|spot on|uh-huh|mm-hmm|please do|roger"
    ),
    "aside": (
        "thank you(?: very much| so much)?|thanks(?: a lot)?|cheers|please|oh|well|so|sir|madam"
        "|ma'am|mate|hello|hi|i said|i think so|i think|i believe so|it is|that is|it was|it does"
        "|i do|i am|i did|i have|i would|that's all|that's|it's|very good|good|great|fine|lovely"
        "|excellent|the answer is"
    ),
}
_PHRASE = re.compile(
    "|".join(f"(?P<{kind}>{phrases}) " for kind, phrases in _PHRASES.items()) + r"|(?P<other>\S+) "
)
_QUESTION = re.compile("(?:is|was|isn't|wasn't) (?:it|that|this) ")
_DOUBLE_NEGATIVE = re.compile(rf"\b(?:{_NOT}|nothing|never) .*\b(?:wrong|incorrect|false) ")
_BEFORE_A_NO = word_set("sorry actually wait hang on i'm i am")


class Answer(NamedTuple):
    text: str = ""  # "yes", "no", or empty
    positions: tuple[int, ...] = ()  # of its words
    is_unclear: bool = False  # The words hold a yes or a no, which does not count.


def answer_in(words: list[Word]) -> Answer:
    line = "".join(f"{word.text} " for word in words)
    phrases: list[tuple[str | None, list[Word]]] = []
    start = 0
    for phrase in _PHRASE.finditer(line):
        end = start + phrase[0].count(" ")
        if phrase.lastgroup != "aside":
            phrases.append((phrase.lastgroup, words[start:end]))
        start = end
    kinds = {kind for kind, _ in phrases}
    answer = "yes" if kinds == {"yes"} else "no" if kinds - {"other"} == {"no"} else ""
    if answer == "no":
        # A "no" deep in a sentence, as in "there was no harm in it", answers nothing.
        opening = next(k for k, said in phrases if k == "no" or said[0].text not in _BEFORE_A_NO)
        is_answer = "no" in (opening, phrases[-1][0])
        answer *= is_answer and not (_QUESTION.match(line) or _DOUBLE_NEGATIVE.search(line))
    if not answer:
        return Answer(is_unclear=not kinds.isdisjoint(("yes", "no")))
    return Answer(
        answer, tuple(w.position for kind, said in phrases if kind == answer for w in said)
    )
