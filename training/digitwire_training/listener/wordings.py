"""Random things to say that only the second pass tells apart: IDs, commands, money and denials."""

from collections.abc import Sequence
from string import ascii_lowercase

from digitwire_server.network.lexicon import LEXICON
from digitwire_training.numbers.speech.phrases import Phrases

_CHOICES = {
    "any_letter": "A|A|A|B|C|D|E|F|G|H|H|I|J|K|L|M|N|O|P|Q|R|S|T|U|V|W|X|Y|Z|zed",
    "radio_name": (
        "alpha|bravo|charlie|delta|echo|foxtrot|golf|hotel|india|juliet|kilo|lima|mike|november"
        "|oscar|papa|quebec|romeo|sierra|tango|uniform|victor|whiskey|x-ray|yankee|zulu"
    ),
    "like": "as in|as in|as in|for|like",
    "explained": (
        "A {like} apple|A {like} adam|B {like} bob|B {like} boy|C {like} cat|C {like} charlie"
        "|D {like} dog|D {like} david|E {like} edward|E {like} echo|F {like} frank|F {like} fox"
        "|G {like} george|H {like} henry|I {like} india|J {like} john|K {like} king|L {like} larry"
        "|M {like} mary|M {like} mother|N {like} nancy|O {like} orange|P {like} peter|P {like} paul"
        "|Q {like} queen|R {like} robert|S {like} sam|S {like} sugar|T {like} tom|U {like} uncle"
        "|V {like} victor|W {like} william|X {like} x-ray|Y {like} yellow|Z {like} zebra"
    ),
    "spelt": "{any_letter}|{any_letter}|{any_letter}|{radio_name}|{radio_name}|{explained}",
    "digits": (
        "{digit}|{digit} {digit}|{digit} {digit} {digit}|{digit} {digit} {digit} {digit}|{group}"
    ),
    # The words that commands are measured on are left out: see benchmarks/accuracy/commands.py.
    "command": (
        "cancel|next|back|skip|done|enter|erase|clear|delete|undo|start over|operator|agent|menu"
        "|main menu|previous|continue|pause|resume|confirm|save|send|finish|exit|quit|again|louder"
        "|slower|retry|try again|next one|next meter|say again|new reading|take a photo|no access"
        "|customer service|goodbye|hang up|submit|open|close|select|search|play|record|transfer"
        "|balance|payment|sales|billing|support|damaged|missing|empty|full|short|ready|{talk}"
    ),
    "label": (
        "meter|gate|bay|rack|bin|unit|lot|site|lane|aisle|shelf|table|route|plate|stand|tank|pump"
        "|valve|door|dock|seat|suite|box|case|batch|pallet|order|ticket|invoice|serial|reading|item"
        "|weight|rate|date|state|freight|height|gauge|pier|tower|sector|chapter|size|age|grade"
        "|water|power|counter|locker|trailer|number|hi,|hey,|bye,|wait,|great,|right,|fine,"
    ),
    # Words that differ from a digit by a sound or two, and would otherwise be taken for it.
    "rhyme": (
        "late|date|rate|weight|gate|state|plate|crate|bay|day|way|pay|age|page|april|aid|eighth"
        "|line|mine|wine|sign|time|night|nice|fine|pine|hi|high|buy|why|my|try|drive|hive|file|fire"
        "|door|floor|store|more|core|form|fort|fall|hall|ford|tree|free|fee|key|see|street|feet"
        "|shoe|new|june|july|tune|tube|tool|do|due|zoo|crew|queue|run|sun|ton|none|once|won't|want"
        "|fix|mix|sticks|socks|seats|sex|sick|heaven|several|oven|sever|hero|euro|zebra|serial|row"
        "|low|so|go|tent|pen|then|town|shelf|twice|plenty|dirty|thirsty|sporty|nifty|lately|march"
    ),
    "word": "{label}|{label}|{rhyme}|{rhyme}|{rhyme}|{month}|{short_word}|{short_word}|{talk}",
    "money": "dollars|dollars|pounds|euros|bucks|quid|rupees",
    "coin_name": "dollar|pound|euro|buck|quid",
    "coin": "cents|cents|pence|P",
    "hour": "{unit_digit}|{unit_digit}|{unit_digit}|ten|eleven|twelve",
    "minute": "fifteen|thirty|forty five|oh five|ten|twenty|{tens} {unit_digit}",
    "joiner": (
        "to|to|to|or|or|over|by|times|plus|minus|out of|feet|foot|past|after|till|through|of|and"
        "|point|slash|in|at|divided by|for"
    ),
    "vague": "a couple|a couple of|a few|several|many|some|a good few|umpteen|half a|quite a few",
    "size": "hundred|hundred|thousand|thousand|million|dozen",
    "roughly": "something|odd|or so|or more|plus|and a bit|and change|or less|and something",
    "many": "double|triple|treble|quadruple|quadruple|quintuple",
    "key": "hash|hash|pound|star|pound sign|hash key",
    "retraction": (
        "scratch that|cancel|cancel that|delete that|never mind|forget it|forget that|ignore that"
        "|no wait|that's wrong|start again|undo|strike that|wrong number|my mistake|erase that|no"
    ),
    "denial": (
        "i don't think that's {true}|i don't think it's {true}|i doubt that's {true}|not quite"
        "|i don't know if that's {true}|i'm not sure that's {true}|that can't be {true}"
        "|is that {true}"
        "|that doesn't sound {true}|almost {true}|nearly {true}|that wasn't {true}|hardly|never"
        "|{yes}, {retraction}|{yes}, except {part}|{yes}, but {part} is wrong|{yes}, but no"
        "|{yes}, apart from {part}|{yes}, but change {part}|{yes}, wait|{yes}, actually no"
    ),
    "true": "correct|right|right|it|okay|true",
    "part": "the last digit|the first one|the end|the {digit}|one thing|the {nth} number",
}

_TEMPLATES: dict[str, dict[str, float]] = {
    "ids": {
        "{radio_name}": 4, "{any_letter}": 3, "{radio_name} {radio_name} {radio_name}": 2.5,
        "{spelt} {digits}": 6, "{spelt} {spelt} {digits}": 3, "{digits} {spelt}": 2,
        "{spelt}, {digits}": 1, "{spelt} {digit} {spelt} {digit}": 1, "{explained}": 1,
        "{digits} {any_letter} {any_letter} {digits}": 1, "{radio_name} {digit} {radio_name}": 1,
        "{any_letter} {any_letter} {any_letter} {any_letter}": 1.5, "{before} {spelt} {digits}": 1,
        "{radio_name} niner {digit}": 0.3, "{digit} niner {digit}": 0.3,
    },
    "commands": {
        "{command}": 5, "{number}, {command}": 2, "{digits} {command}": 1,
        "{opener} {command}": 0.5,
    },
    "wordings": {
        "{label} {number}": 7, "{unit_digit} thousand {unit_digit} {pair}": 1,
        "{hour} o'clock": 1.5, "{hour} {minute} A M": 1, "{hour} {minute} P M": 0.6,
        "{hour} A M": 0.5, "{small} {joiner} {small}": 6, "between {small} and {small}": 0.5,
        "from {small} to {small}": 0.6, "{vague} {size}": 2, "{small} {roughly}": 1,
        "hundreds": 0.15, "thousands": 0.15, "{small} {money} and {small} {coin}": 1,
        "{small} {money} {pair}": 0.8, "a dollar {pair}": 0.4, "a pound {pair}": 0.3,
        "plus {string}": 0.8, "{digits} {key}": 1, "star {digits}": 0.4,
        "{digit} {many} {digit}": 0.8, "{many} {digit}": 0.6, "{number}, {retraction}": 2,
        "{digits}, i repeat, {digits}": 0.3, "{month} {small}": 0.6,
    },
    "contrasts": {
        "{word} {digits}": 6, "{word} {small}": 4, "{digits} {word}": 3, "{word}": 1.5,
        "{small} {joiner} {small}": 5, "{digit} {joiner} {digit}": 3, "{digits}": 2,
        "{digit} {small}": 1, "{month} {small} {pair} {pair}": 0.7, "{vague} {size}": 0.8,
        "{talk} for {small}": 1, "{talk} to {small}": 1, "{talk} for": 0.3, "{size}s": 0.3,
        "{digit} point oh {digit}": 0.4, "{small} point oh": 0.3, "{small} {money}": 0.6,
        "{word}, {small}": 1.5, "{unit_digit} to {small}": 1.5, "{tens} {small}": 1,
        "{small} {roughly}": 0.8, "{small} {short_word} {small}": 1, "a {coin_name} {pair}": 0.4,
        "nought point {decimals}": 0.3,
    },
    "denials": {"{denial}": 1},
}  # fmt: skip


FLITE_KINDS = {
    "pairs": 3, "carried": 14, "changed": 14, "answers": 3, "ids": 20, "commands": 8,
    "wordings": 32, "denials": 6, "contrasts": 70,
}  # fmt: skip
# The words that the listener is for. Each keeps a token of its own where Whisper has one.
OWN_WORDS = tuple(
    dict.fromkeys([*LEXICON, *ascii_lowercase, *_CHOICES["radio_name"].split("|"), "zed", "niner"])
)
COMMANDS = tuple(_CHOICES["command"].split("|")[:-1])


def listener_phrases(sentences: Sequence[Sequence[str]] = ()) -> Phrases:
    """The first pass's kinds, and these."""
    words = {word for sentence in sentences for word in sentence} - {*LEXICON}
    short = sorted(word for word in words if word.isalpha() and 2 < len(word) < 7)
    return Phrases(sentences, _CHOICES | {"short_word": "|".join(short) or "{label}"}, _TEMPLATES)
