"""Ask for a four-digit PIN, at most three times: python ask_pin.py [HOST:PORT]"""

import sys

import digitwire_client as dw

PIN = dw.Options(grammar="digits?length=4", min_confidence=0.9)
YES_OR_NO = dw.Options(grammar="boolean")
REMARKS = {
    "no-input": "I heard nothing.",
    "no-number": "I heard no number.",
    "too-short": "That was too few digits.",
    "too-long": "That was too many digits.",
    "cut-off": "I missed part of that. Please wait for the question.",
    "quiet": "Please speak up.",
    "clipped": "Please move back from the microphone.",
    "noisy": "It is noisy here.",
}


def ask_pin(client: dw.Client, microphone: dw.Microphone) -> str | None:
    for _ in range(3):
        print("Say your four-digit PIN.", flush=True)
        answer = client.collect(microphone, options=PIN, timeout=8)
        if answer.status == "match":
            return answer.digits
        if answer.reason == "unsure" and answer.heard:
            print(f"Did you say {' '.join(answer.heard)}?", flush=True)
            if client.collect(microphone, options=YES_OR_NO, timeout=5).digits == "yes":
                return answer.heard
        remark = REMARKS.get(answer.reason or answer.status, "Sorry, I did not get that.")
        print(*dict.fromkeys([remark, *map(REMARKS.get, answer.warnings)]))
    return None


server = sys.argv[1] if len(sys.argv) > 1 else None  # None: an embedded server
try:
    with dw.Client(server) as client, dw.Microphone() as microphone:
        pin = ask_pin(client, microphone)
except dw.DigitwireError as error:
    sys.exit(f"Error: {error}")
if not pin:
    sys.exit("No PIN after three tries.")
print(f"Heard {pin}.")
