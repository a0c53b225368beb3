"""Print a file's digits, and when each was said: python word_times.py HOST:PORT FILE"""

import sys

import digitwire_client as dw

server, path = sys.argv[1:]
result = dw.recognize(path, server=server)

print(result.digits or result.status, f"(confidence {result.confidence:.2f})")
for word in result.words:
    print(f"{word.start:6.2f} to {word.end:5.2f} s  {word.word}")
for alternative in result.alternatives:
    print(f"or {alternative.digits} ({alternative.confidence:.2f})")
