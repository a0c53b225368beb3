"""Read meters with your hands busy: python read_meter.py [HOST:PORT] >> readings.csv

Say an ID such as "bravo four seven two", then its reading, and confirm them.
"Repeat" asks the question again, "next" skips this meter, and "cancel" ends the round.
"""

import sys

import digitwire_client as dw

COMMANDS = ["repeat", "cancel", "next"]
METER = dw.Options(grammar="pattern:[A-Z][0-9]{3}", commands=COMMANDS)
READING = dw.Options(grammar="number?min=1000;max=99999.9;maxdecimals=1", commands=COMMANDS)
YES_OR_NO = dw.Options(grammar="boolean", commands=COMMANDS)


def ask(question: str, options: dw.Options) -> str | None:
    """The answer, or None for "next"."""
    failures = 0
    while failures < 3:
        print(question, file=sys.stderr)
        answer = client.collect(microphone, options=options, timeout=30)
        if answer.command == "cancel":
            sys.exit()
        if answer.status == "match" or answer.command == "next":
            return answer.digits or None
        if answer.command != "repeat":
            failures += 1
            print(f"Sorry ({answer.reason or answer.status}).", file=sys.stderr)
    sys.exit("No answer after three tries.")


try:
    with dw.Client(*sys.argv[1:2]) as client, dw.Microphone() as microphone:
        while True:
            meter = ask("Which meter?", METER)
            while meter and (reading := ask(f"What does {meter} read?", READING)):
                reply = ask(f"{meter} reads {reading}. Is that right?", YES_OR_NO)
                if reply == "yes":
                    print(f"{meter},{reading}", flush=True)
                if reply != "no":
                    break
except dw.DigitwireError as error:
    sys.exit(f"Error: {error}")
