"""`make demo`: start a server, stream $FILE or the bundled sample to it, print what came back."""

import json
import os
import subprocess
import sys

from digitwire_shared.sample import SAMPLE_PATH


def main() -> int:
    file = os.path.expanduser(os.environ.get("FILE") or SAMPLE_PATH)
    print("Starting the server (its first start compiles for about half a minute)...", flush=True)
    serve = ["digitwire", "serve", "--port", "0", "--model", "numbers"]
    with subprocess.Popen(serve, stderr=subprocess.PIPE, text=True) as server:
        try:
            address = _address_of(server)
            print(f"Streaming {file} to {address}", flush=True)
            recognize = ["digitwire", "recognize", "--server", address, "--json", "--", file]
            client = subprocess.run(recognize, stdout=subprocess.PIPE, text=True)
        finally:
            server.terminate()
    for result in map(json.loads, client.stdout.splitlines()):
        if result["status"] == "error":
            print(result["message"], file=sys.stderr)
            continue
        bits, seconds = result["payload_bits"], result["audio_seconds"]
        print(f"Digits:   {result['digits'] or result['status']}")
        print(f"Bit rate: {bits / max(seconds, 0.01):,.0f} bit/s ({bits:,} bits, {seconds:.1f} s)")
    return client.returncode


def _address_of(server: subprocess.Popen[str]) -> str:
    assert server.stderr is not None
    log = ""
    for line in server.stderr:
        log += line
        if line.startswith("{") and (event := json.loads(line))["event"] == "listening":
            return event["address"]
    raise SystemExit(f"the server did not start:\n{log}")


if __name__ == "__main__":
    sys.exit(main())
