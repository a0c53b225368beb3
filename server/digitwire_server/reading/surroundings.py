"""Whether the words before and after a number change it, or take it back.

Any word may lead a number in or be its unit, so these are lists of the words that may not. They
are generous, since a word that is listed in error only costs a refusal. Each is a regular
expression over words that are joined by single spaces, with a space at both ends.
"""

import re
from collections.abc import Sequence

_MONTH = (
    "january|february|march|april|may|june|july|august|september|october|november|december"
    "|jan|feb|sept|oct|nov|dec"
)
MAIN_CURRENCY = "dollar|buck|pound|quid|euro|rupee|franc|peso|rand"
MEASURE = (
    f"{MAIN_CURRENCY}|hour|minute|day|week|month|year|foot|inch|yard|mile|metre|meter|kilometre"
    "|kilometer|kilo|kilogram|gram|stone|ounce|ton|tonne|litre|liter|gallon|pint|degree"
)
# These words may stand between a number and a word that changes it, as in "not about five".
_SOFTENER = (
    "a|an|the|about|around|like|roughly|approximately|just|only|exactly|really|quite|even"
    "|some|good|number"
)
_NEGATION = r"not|\w+n't|cannot|never|neither|nor|no longer|no way"
_NEGATED_VERB = (
    "think|believe|say|said|mean|want|need|use|enter|dial|press|put|type|be|been|have|sure|know"
)
_IT_IS = r"(?:it's|that's|(?:it|that) \w+|it)"
_FRACTION = "half|halves|quarters?|quarter -s|dozens?"
_HOLD = (
    "(?:just|wait|on|me|us|in) (?:a|one) (?:minute|min|second|sec|moment|mo|tick)"
    "|moment please|one (?:moment|second|sec)"
)

_CHANGES_WHAT_FOLLOWS = (
    # A denial.
    rf"(?:{_NEGATION})(?: (?:{_NEGATED_VERB})(?: if| that| whether)?(?: {_IT_IS})?)?",
    "except|except for|instead of|apart from|anything but|without",
    # A bound, or a vague count.
    "than|over|under|above|below|beyond|between|at least|at most|almost|nearly|close to|short of",
    "something(?! like)|blah",
    "(?:shy|upwards|pairs?|lots|multiples?|sets?) of|(?:couple|few|several|many|umpteen)(?: of)?",
    # A fraction, a sum or a sign.
    rf"(?:{_FRACTION})(?: \w+){{0,2}}",
    "(?:first|second|third|fifth|percent|root|square|cube|power) of",
    r"twice|thrice|times|(?:multiplied|divided) by|(?:minus|negative)(?: \w+){0,2}|sub|nil",
    "plus or|less",
    # A date or a time.
    f"{_MONTH}|past|(?:noon|midnight|midday)(?: to| till| until| and)?",
    # An amount that began with "a": "a dollar fifty", "an hour and ten minutes".
    rf"an? (?:{MEASURE}|grand|k|mil)|an? \w+ (?:and|or|plus)|dollar|buck|euro",
    f"an? (?:{MEASURE}) (?:to|by)",
    # A digit of the radio alphabet, or a word that labels trees.
    "tree",
)
_HEAD = re.compile(rf" (?:{'|'.join(_CHANGES_WHAT_FOLLOWS)})(?: (?:{_SOFTENER}))* $")
_HARMLESS_BEFORE = re.compile(f" (?:{_HOLD})(?= )")

_CHANGES_AT_ONCE = (
    # A vague number.
    "something|somethings|odd|ish|some(?= $| odd)|plus|whatever|umpteen|blah|et cetera|etcetera",
    # A factor. An "m" or a "k" that begins a spelled name is none.
    r"[mk](?! \w )|thou|mil|mill|mils|bil|bn|g's|gs|grand|big one|dozens?|fold",
    "(?:bill|large|score|gross|love|x)(?= $)",
    r"squared|cubed|doubled|tripled|halved|twice|thrice|repeated|recurring|repeating|factorial",
    "to the power|times (?:that|this|it|over|a hundred)|percent of|out of|divided|multiplied",
    # Another part, which is no number word.
    f"nil|aught|ought|tree|slash|comma|(?:of )?(?:{_MONTH})",
)
_CHANGES_AFTER_A_UNIT = (
    "or|and (?:an?|some|change|something|up|more|over|above|so on)|below|under|minus|negative",
    f"short|shy|less|past|till|{_FRACTION}",
    "(?:to|before|after|of) (?:noon|midnight|midday|the hour)",
)
_TAKES_BACK = (
    f"{_NEGATION}|{_HOLD}|no|nope|nah|nevermind|wrong|incorrect|false|mistake|mistaken|error|typo",
    "sorry|oops|whoops|oop|damn|darn|shoot|my bad|apologies|pardon|excuse me|wait|hold on|hang on",
    "moment|sec|cancel|cancelled|canceled|scratch|scrap|scrub|strike|delete|erase|rubout|rub out",
    "remove|clear|wipe|undo|redo|reset|restart|retry|forget|forgot|ignore|disregard|discard|abort",
    "skip|stop (?:stop|that|it)|void|belay|withdraw|retract|back|backspace|start over",
    r"from the (?:top|start)|(?:start|try|do|begin|go|starting)(?: \w+)? again|let me|let's",
    "correction|correct (?:that|it)",
    "actually|rather|i mean|meant|instead|change|make (?:that|it)|but|except|misread|misspoke",
    r"kidding|joking|nix|mis(?:heard|counted|typed|took)|messed|screwed|goofed|fluffed|mixed|lied",
    r"rid of|take (?:\w+ ){0,2}(?:off|out|away)|(?:drop|lose|swap|fix|replace) the|secs",
    "should (?:be|have)|(?:the|my|an) (?:old|other|previous)|backwards|reversed|way a?round",
)
_TAIL = re.compile(
    rf"^ (?:{'|'.join(_CHANGES_AT_ONCE)}) |^(?: \S+){{0,2}} (?:{'|'.join(_CHANGES_AFTER_A_UNIT)}) "
    rf"| (?:{'|'.join(_TAKES_BACK)}) "
)
_HARMLESS_AFTER = re.compile(
    " (?:if i'm not (?:wrong|mistaken)|if i am not (?:wrong|mistaken)|no problem"
    "|(?:call|ring|read) (?:me |it |that )?back|at the moment)(?= )|^ isn't it(?= $)"
)
# An order about the number, such as "bin that", takes it back unless it is known not to.
_ORDER = re.compile(r" (\w+) (?:that|this|it|those)(?: one| bit)?(?: out| off| away| please)* $")
_HARMLESS_VERBS = re.compile(
    "got|get|is|was|be|does|do|did|save|send|confirm|enter|submit|use|take|keep|log|record|note"
    "|repeat|read|dial|call|book|try|check|add|think|about|for|of|on|in|with|to|at|and|like"
)
# Alone before or after a number, these are likelier a digit misheard, or a number broken off.
_LIKE_DIGITS = frozenset(("to", "too", "for", "fore", "won", "ate", "a", "free", "sex", "tin"))
_DANGLING = _LIKE_DIGITS | {"and", "then", "dash", "hyphen", "by", "of", "the"}
_MOST_WORDS_BEFORE = 8


def changes_number(before: Sequence[str], after: Sequence[str]) -> bool:
    if len(before) == 1 and before[0] in _LIKE_DIGITS and not after:
        return True
    if before and _HEAD.search(_HARMLESS_BEFORE.sub(" ;", _line(before[-_MOST_WORDS_BEFORE:]))):
        return True
    if not after:
        return False
    tail = _HARMLESS_AFTER.sub("", _line(after))
    if (order := _ORDER.search(tail)) and not _HARMLESS_VERBS.fullmatch(order[1]):
        return True
    return _DANGLING.issuperset(after) or bool(_TAIL.search(tail))


def _line(words: Sequence[str]) -> str:
    return f" {' '.join(words)} "
