"""Ask for a four-digit PIN until it is heard with confidence: python ask_pin.py [HOST:PORT]"""

import sys

import digitwire_client as dw

server = sys.argv[1] if len(sys.argv) > 1 else None  # None: an embedded server
options = dw.Options(grammar="digits?length=4", min_confidence=0.9)

with dw.Client(server) as client, dw.Microphone() as microphone:
    print("Say your four-digit PIN.")
    for result in client.stream(microphone, rate=microphone.rate, options=options, live=True):
        if result.status == "match":
            print(f"Heard {result.digits}.")
            break
        print("Please say it again.")
