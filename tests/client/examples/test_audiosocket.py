"""The gateway, with simulated calls that are framed as Asterisk frames them."""

import asyncio
import json
import subprocess
import sys
import time
import uuid
from pathlib import Path

import numpy as np
import pytest

from digitwire_shared.manifest import read_manifest
from digitwire_shared.manifest_audio import load_samples
from service.harness import PATIENCE

EXAMPLE = Path(__file__).parents[3] / "examples" / "audiosocket.py"
QUIET = np.random.default_rng(0).normal(0, 10, 4000).astype("<i2")  # half a second


class Caller:
    def __init__(self):
        self.id, self.prompts = uuid.uuid4(), 0

    async def call(self, port, script):
        reader, self.writer = await asyncio.open_connection("127.0.0.1", port)
        self.writer.write(b"\x01\x00\x10" + self.id.bytes)
        self.listening = asyncio.create_task(self._listen(reader))
        await script(self)
        self.writer.close()
        self.listening.cancel()

    async def _listen(self, reader):
        """Counts the prompts that have ended. Asterisk gives up on a socket that is idle."""
        sounding = False
        while (header := await asyncio.wait_for(reader.readexactly(3), 2)) != b"\0\0\0":
            assert header == b"\x10\x01\x40"
            before, sounding = sounding, any(await reader.readexactly(320))
            self.prompts += before and not sounding

    async def play(self, samples):
        due = time.monotonic()
        for start in range(0, len(samples), 160):
            payload = samples[start : start + 160].tobytes()
            if not self.listening.done():
                self.writer.write(b"\x10" + len(payload).to_bytes(2) + payload)
            await asyncio.sleep((due := due + 0.02) - time.monotonic())

    async def answer(self, prompt, samples):
        while self.prompts < prompt and not self.listening.done():
            await self.play(QUIET[:160])
        await self.play(np.append(QUIET, samples))

    def press(self, keys):
        self.writer.write(b"".join(b"\x03\x00\x01" + key.encode() for key in keys))

    async def wait_for_the_end(self):
        while not self.listening.done():
            await self.play(QUIET[:160])
        self.listening.result()


@pytest.fixture
def gateway(server_address):
    command = [sys.executable, EXAMPLE, "--port=0", "--server", server_address]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as process:
        process.port = int(process.stderr.readline().split()[-1].rstrip("."))
        yield process
        process.terminate()
        assert not process.stderr.read()


def test_calls_at_once_that_speak_key_stall_and_hang_up(corpus, gateway):
    row = read_manifest(corpus / "dev-strings.jsonl")[2]
    number, digits = (load_samples(row) * 32767).astype("<i2"), "6875808"
    half = number[: len(number) // 2]

    async def speaks(caller):
        await caller.answer(1, number)
        await caller.wait_for_the_end()

    async def keys(caller):
        await caller.answer(1, QUIET)
        caller.press("99*0407#")
        await caller.wait_for_the_end()

    async def stalls(caller):
        await caller.answer(1, half)
        while caller.prompts < 2 and not caller.listening.done():
            await asyncio.sleep(0.02)
        await caller.answer(2, number)
        await caller.wait_for_the_end()

    async def hangs_up_speaking(caller):
        await caller.answer(1, half)

    async def hangs_up_keying(caller):
        caller.press("04")
        await caller.answer(1, QUIET)
        caller.writer.write(b"\0\0\0")

    expected = {
        speaks: {"status": "match", "digits": digits, "by": "speech"},
        keys: {"status": "match", "digits": "0407", "by": "keys"},
        stalls: {"status": "match", "digits": digits, "by": "speech"},
        hangs_up_speaking: {"status": "hung-up"},
        hangs_up_keying: {"status": "hung-up"},
    }
    callers = {script: Caller() for script in expected}

    async def main():
        async with asyncio.timeout(PATIENCE):
            await asyncio.gather(*(c.call(gateway.port, script) for script, c in callers.items()))

    asyncio.run(main())
    lines = [json.loads(gateway.stdout.readline()) for _ in callers]
    outcomes = {line.pop("call"): line for line in lines}
    assert {script: outcomes[str(c.id)] for script, c in callers.items()} == expected
