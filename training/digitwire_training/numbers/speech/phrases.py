"""Random things for a synthesiser to say: numbers in every form, and the words around them.

A template's `{name}` is a draw from that row of _CHOICES or _MADE. Commas stand for pauses, and
letters are capitals.
"""

import re
from collections.abc import Callable, Mapping, Sequence

from numpy.random import Generator

from digitwire_shared.vocabulary import DIGIT_WORDS, TEEN_WORDS, TENS_WORDS
from digitwire_training.common.draws import pick, whole

_CHOICES = {
    "before": (
        "it's|that's|it is|it was|yes|yeah|no, it's|okay|well|so|hello|hello,|hi|hey|oh hello|right"
        "|i've got|we're on|call|dial|try|make it|it reads|it shows|it should be|press|enter|room"
        "|you can reach me on|my card ends in|the last four digits are|the total comes to|flight"
        "|the reference is|the order number was|her phone is|our zip code is|i live at|number|code"
        "|i said|i make it|i'm calling about|hang on, it's|here it is|about|the gas is at|gate|page"
        "|my number is|my pin is|pin|the meter says|extension|account|platform|channel|volume|bus"
        "|apartment|floor|level|seat|line|route|only|also|maybe|around|almost|exactly|just|send"
        "|i need|i want|i'd like|give me|we have|i am|i'm|she is|they were|pay|transfer|add|buy"
        "|good morning|sorry|please|um|uh|and|plus|zone|row|radio|studio|metro|window|photo|value"
        "|menu|queue|issue|tomorrow at|the price is|the weight is|the date is|before|after|until"
        "|{to}|{to}|{to}|{to}|{to}|{to}|{to}|{for}|{for}|{for}|{for}|{for}|{for}|{for}"
        "|{talk}|{talk}|{talk}|{talk}|{talk}|{talk}|{talk}|{talk}|{talk}|{talk}|{talk}|{talk}"
    ),
    "to": (
        "set it to|change it to|turn it up to|turn it down to|go to|switch to|it comes to|up to"
        "|put me through to|set the heating to|count to|move to|skip to|raise it to|send it to"
        "|set the volume to|take me to|connect me to|lower it to|{talk} to|{talk} to|{talk} to"
    ),
    "for": (
        "set a timer for|a table for|a room for|book it for|i'm looking for|wait for|tickets for"
        "|set an alarm for|a booking for|dinner for|i'll pay for|ask for|it sold for|run it for"
        "|a reservation for|is it for|enough for|a bill for|{talk} for|{talk} for|{talk} for"
    ),
    "after": (
        "please|please|thanks|thank you|thanks a lot|cheers|i believe|i guess|i think|that's all"
        "|bye|is the number|if that helps|for now|got that|over|right|and that's it|or so|okay"
        "|at the moment|i hope|today|tonight|tomorrow|yeah|now|again|only|exactly|in total|each"
        "|for me|to go|too|hello|you know|ago|though|sir|mate|{talk}|{talk}|{talk}|{talk}|{talk}"
    ),
    "unit": (
        "euros|euros|euro|dollars|pounds|pence|cents|rupees|pesos|yen|francs|quid|bucks|kilos|kilo"
        "|kilograms|grams|tons|tonnes|ounces|stone|litres|gallons|pints|metres|kilometres|miles"
        "|feet|foot|inches|yards|centimetres|degrees|percent|units|watts|kilowatt hours|volts|amps"
        "|minutes|minutes|seconds|hours|days|weeks|months|years|years old|nights|times|o'clock"
        "|people|tickets|items|boxes|pieces|photos|tomatoes|videos|guests|seats|rooms|points|steps"
        "|A M|P M|miles an hour|calories|pages|copies|floors|doors|lines|files|tins|plates|shoes"
    ),
    "between": (
        ",|,|,|, um,|, uh,|, er,|um|uh|dash|dash|hyphen|, and then|and then|, then|and|slash"
    ),
    "correction": (
        ", sorry,|sorry|, no,|no|no|, no wait,|, i mean|, oops,|or|, not|not|not|, no sorry,"
        "|, actually|, wait,|, make that|, or rather|, correction,|, nope,|, scratch that,|to"
    ),
    "point": "point|point|dot|dot|dot|decimal|decimal|decimal point",
    "sign": "minus|negative",
    "scale": (
        "million|million|million|million|billion|billion|billion|billion|trillion|lakh|lakh|lakhs"
        "|crore|crores|thousand|thousand|grand|K|dozen"
    ),
    "plural": "zeros|zeros|ohs|noughts|ones|twos|threes|fours|fives|sixes|sevens|eights|nines",
    "nth": "first|first|second|second|third|third|fourth|fifth|fifth|sixth|seventh|eighth|ninth",
    "late_nth": (
        "tenth|eleventh|twelfth|thirteenth|fourteenth|fifteenth|sixteenth|seventeenth|eighteenth"
        "|nineteenth|twentieth|twentieth|thirtieth|thirtieth|fortieth|fiftieth|hundredth"
    ),
    "parts": (
        "thirds|thirds|quarters|quarters|fourths|fifths|fifths|sixths|sevenths|eighths|ninths"
        "|tenths|sixteenths|hundredths|halves"
    ),
    "month": "january|february|march|april|may|june|july|august|september|october|december",
    "letter": "A|B|C|D|E|F|G|H|I|J|K|L|M|N|P|Q|Q|Q|R|R|R|S|T|U|V|W|X|Y|Z|zed",
    "radio": (
        "alpha|bravo|charlie|delta|echo|foxtrot|golf|hotel|india|juliet|kilo|lima|mike|november"
        "|oscar|papa|quebec|romeo|sierra|tango|uniform|victor|whiskey|yankee|zulu|star|hash|pound"
    ),
    "near": (
        "hello|hero|euro|below|although|go|so|slow|show|fine|line|mine|time|night|sign|wine|nice"
        "|knife|life|live|drive|fire|file|hi|bye|why|my|more|door|your|floor|sure|before|fall|all"
        "|you|do|new|who|true|through|shoe|tea|see|we|me|agree|late|great|wait|eat|hate|it|hey|day"
        "|heaven|even|season|second|seconds|never|fix|sticks|seeks|next|thanks|sets|when|want|what"
        "|run|done|on|then|pen|tell|well|twelfth|help|plenty|thirsty|dirty|party|city|pretty|lady"
        "|safety|between|canteen|routine|hungry|husband|trouble|table|people|paint|joint|dog|doctor"
        "|like|look|luck|lock|have|hard|william|civilian|minutes|linus|nothing|native|december"
    ),
    "yes": (
        "yes|yes|yeah|yeah|yep|yep|yup|correct|correct|right|that's right|that's correct|sure|okay"
        "|exactly|absolutely|that is right|it's correct|yes please|yes it is|yeah that's it"
        "|affirmative|of course|all right|true"
    ),
    "no": (
        "no|no|nope|nope|nah|wrong|that's wrong|incorrect|that's incorrect|not right|not correct"
        "|that's not right|that isn't right|it's wrong|no thanks|no it isn't|no it's not|negative"
        "|that's not it|absolutely not|false|that is not correct"
    ),
    "unsure": (
        "i don't know|i don't know|don't know|i do not know|i'm not sure|not sure|maybe|no idea"
        "|i have no idea|i dunno|what|pardon|say again|hold on|who knows|you know|yesterday|i guess"
        "|let me check|perhaps|i don't think so|not yet|right now|i can't remember|nobody|is it"
    ),
    "opener": "um,|uh,|oh|well,|oh,|hmm,|sorry,|i think|i said",
    "repeat": "double|double|triple|treble",
}
_OPTIONS = {name: row.split("|") for name, row in _CHOICES.items()}

# Each kind's templates, with their weights.
_TEMPLATES: dict[str, dict[str, float]] = {
    "digits": {"{string}": 1},
    "pairs": {"{pairs}": 6, "{amount}": 2, "{groups}": 2},
    "careful": {
        "{teen}": 5, "{tens}": 6, "{tens} {unit_digit}": 3, "{digit}": 2, "oh {unit_digit}": 0.7,
        "{teen}, {tens}": 1, "{tens}, {teen}": 1, "hundred": 0.3, "thousand": 0.3,
    },
    "carried": {
        "{before} {number}": 6, "{before} {number} {unit}": 3, "{before} {number} {after}": 2,
        "{number} {unit}": 4, "{number} {after}": 2, "{number}, {after}": 1,
        "{near} {number}": 1, "{near}, {number}": 0.5, "{number} {near}": 1,
        "{group} {between} {group}": 3, "{to} {small}": 2, "{for} {small}": 2,
        "{to} {small} {unit}": 0.7, "{for} {small} {unit}": 1,
    },
    "changed": {
        "{small} {point} {decimals}": 5, "{amount} {point} {decimals}": 0.6,
        "{before} {small} {point} {decimals} {unit}": 1, "{point} {decimals}": 0.3,
        "{small} {point} {decimals} {scale}": 1.5, "{sign} {small}": 2,
        "{before} {sign} {small}": 1,
        "{sign} {small} {point} {decimals}": 1.5, "{small} below zero": 0.7, "{small} below": 0.3,
        "{small} degrees below zero": 0.3, "{small} {scale}": 6, "{small} {scale} {unit}": 2,
        "{small} {scale} {amount}": 0.7, "a {scale}": 0.5, "half a {scale}": 1.2,
        "{small} and a half": 0.7, "{small} and a half {scale}": 0.7, "half past {small}": 0.3,
        "a quarter of a {scale}": 0.3, "{small} and a quarter": 0.3, "quarter past {small}": 0.2,
        "{group}, {count} {plural}": 2, "{count} {plural} {group}": 0.7, "{count} {plural}": 0.7,
        "{tens} {nth}": 3, "the {tens} {nth} of {month}": 0.6, "the {nth}": 0.7, "{late_nth}": 0.6,
        "{month} {late_nth}": 0.6, "one {nth}": 0.5, "{count} {parts}": 2.5, "one half": 0.2,
        "{group} {correction} {group}": 6, "not {small}, {small}": 0.3,
    },
    "letters": {
        "{letter}": 5, "{radio}": 3, "{near}": 3, "{letter} {letter} {letter}": 1.5,
        "{letter} {group}": 2.5, "{letter} {letter} {group}": 0.7, "{group} {letter}": 1.5,
        "{group} {letter} {group}": 0.5, "{radio} {group}": 0.7, "{letter}, {letter}, {letter}": 1,
    },
    "answers": {
        "{yes}": 4, "{no}": 4, "{unsure}": 2.5, "{opener} {yes}": 1, "{opener} {no}": 1,
        "{yes}, {yes}": 1, "{no}, {no}": 1, "{yes}, {after}": 0.5, "no, it's {number}": 0.3,
    },
    "talk": {"{talk} {talk}": 1, "{talk}": 1},
}  # fmt: skip


class Phrases:
    """`sentences` are transcripts, of which a few words at a time serve as other talk.

    `choices` and `templates` add rows to this module's tables.
    """

    def __init__(
        self,
        sentences: Sequence[Sequence[str]] = (),
        choices: Mapping[str, str] | None = None,
        templates: Mapping[str, Mapping[str, float]] | None = None,
    ) -> None:
        self._options = _OPTIONS | {name: row.split("|") for name, row in (choices or {}).items()}
        self._templates = {**_TEMPLATES, **(templates or {})}
        self._sentences = [words for words in sentences if words] or [_OPTIONS["near"]]

    def draw(self, rng: Generator, shares: Mapping[str, float]) -> tuple[str, str]:
        """(its kind, the text), with each of the named kinds by its share."""
        kind = _weighted(rng, shares)
        return kind, self._filled(rng, _weighted(rng, self._templates[kind])).replace(" ,", ",")

    def _filled(self, rng: Generator, template: str) -> str:
        def one(match: re.Match) -> str:
            if (name := match[1]) == "talk":
                words = pick(rng, self._sentences)
                first = whole(rng, 0, len(words))
                return " ".join(words[first : first + whole(rng, 1, 5)])
            return self._filled(
                rng, _MADE[name](rng) if name in _MADE else pick(rng, self._options[name])
            )

        return re.sub(r"\{(\w+)\}", one, template)


def _weighted(rng: Generator, weights: Mapping[str, float]) -> str:
    total = sum(weights.values())
    return list(weights)[rng.choice(len(weights), p=[w / total for w in weights.values()])]


def _string(rng: Generator) -> str:
    zero, size = pick(rng, ("zero", "zero", "zero", "oh")), pick(rng, (0, 0, 0, 2, 3, 4))
    words = [pick(rng, DIGIT_WORDS)]
    for _ in range(whole(rng, 2, 10)):
        words.append(words[-1] if rng.random() < 0.08 else pick(rng, DIGIT_WORDS))
    said = (w + "," * (size > 0 and i % size == 0) for i, w in enumerate(words, 1))
    return " ".join(said).replace("zero", zero).rstrip(",")


def _pair(rng: Generator) -> str:
    return _weighted(rng, {"{teen}": 4, "{tens}": 2.5, "{tens} {unit_digit}": 3.5})


def _group(rng: Generator) -> str:
    parts = {"{pair}": 3.5, "{repeat} {digit}": 1, "{digit}": 4.5, "{digit} {digit}": 1}
    return " ".join(_weighted(rng, parts) for _ in range(whole(rng, 1, 4)))


def _amount(rng: Generator) -> str:
    scales = [s for s, chance in (("million", 0.12), ("thousand", 0.5)) if rng.random() < chance]
    parts = [f"{{small}} {scale}" + "," * (rng.random() < 0.2) for scale in scales]
    if not parts or rng.random() < 0.6:
        parts.append(
            _weighted(rng, {"{unit_digit}": 8, "{pair}": 0.7, "a": not parts}) + " hundred"
        )
    if rng.random() < 0.65:
        parts.append("and " * (rng.random() < 0.55) + "{small}")
    return " ".join(parts).rstrip(",")


_MADE: dict[str, Callable[[Generator], str]] = {
    "digit": lambda rng: pick(rng, (*DIGIT_WORDS, *DIGIT_WORDS, "zero", "oh", "oh", "nought")),
    "unit_digit": lambda rng: pick(rng, DIGIT_WORDS[1:]),
    "count": lambda rng: pick(rng, DIGIT_WORDS[2:7]),
    "teen": lambda rng: pick(rng, TEEN_WORDS),
    "tens": lambda rng: pick(rng, TENS_WORDS),
    "pair": _pair,
    "small": lambda rng: pick(rng, ("{unit_digit}", "{pair}")),
    "decimals": lambda rng: pick(rng, ("{digit}", "{unit_digit}", "{digit} {digit}")),
    "string": _string,
    "pairs": lambda rng: pick(rng, (" ", ", ")).join(["{pair}"] * whole(rng, 2, 5)),
    "group": _group,
    "groups": lambda rng: "{group}" + pick(rng, (" ", ", ")) + "{group}",
    "amount": _amount,
    "number": lambda rng: _weighted(
        rng, {"{small}": 4, "{group}": 3, "{amount}": 1, "{string}": 1}
    ),
}
