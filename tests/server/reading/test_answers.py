import json

import pytest

from digitwire_server.reading.typed import outcome_of

ANSWERS = {
    "yes": """yes | yeah | um, yes please | that's right | that is correct | yes it is | okay | sure
        | yep, that's it, thank you | of course | all right | absolutely | i think that's right
        | sounds good | oh yes, yes | yes sir | correct | uh-huh""",
    "no": """no | nope | no thanks | that's wrong | not right | that isn't correct | no it's not
        | absolutely not | i don't think so | i don't think that's correct | that can't be right
        | that doesn't sound right | not quite | no, it's four five | sorry, no, try again
        | the last digit is wrong | no no no | that's not it | it wasn't right | not okay""",
    "": """okay, cancel that | yes, except the last digit | yes, but no | yeah, no | yes, wait
        | i don't know if that's correct | i'm not sure that's right | i doubt that's right
        | is that right | is it correct | almost right | nearly correct | hardly | half right
        | yes, apart from the end | right, change the five | yes, four five | correct the last one
        | correct it | yeah right | okay, sorry | yes or no | not sure | i don't know | maybe
        | no idea | no problem | that's not wrong | nothing is wrong | i can't say yes
        | never correct
        | i never said yes | far from correct | it was right before | right now | are you sure
        | there was no harm in it | is that wrong | i don't think that's wrong | <talk> yes
        | yes <talk> | good | thank you | four five | no, that's right | isn't that right""",
}


@pytest.mark.parametrize("answer", ANSWERS)
def test_a_yes_counts_only_when_nothing_can_turn_it_round(answer):
    ways = [way.strip() for way in ANSWERS[answer].split("|")]
    assert {way: outcome_of(way, "boolean").digits for way in ways} == dict.fromkeys(ways, answer)


def test_real_talk_is_no_yes(corpus):
    lines = (corpus / "dev-talk.jsonl").read_text().splitlines()
    assert "yes" not in {outcome_of(json.loads(line)["text"], "boolean").digits for line in lines}
