"""Ask each telephone caller for a number, spoken or keyed, through Asterisk's AudioSocket.

    python audiosocket.py [--server HOST:PORT] [--prompt question.wav] [--length 4]

It prints one JSON line for each call. In extensions.conf:

    exten => 100,1,Answer()
     same => n,AudioSocket(${UUID()},127.0.0.1:9092)
     same => n,Hangup()

Keys need an Asterisk whose AudioSocket forwards DTMF. # ends a keyed number, and * starts it again.
The framing follows https://docs.asterisk.org/Configuration/Channel-Drivers/AudioSocket/.
It was tested with simulated calls, and never with a real exchange.
"""

import argparse
import asyncio
import json
import struct
import sys
import time
import uuid
from collections.abc import AsyncIterator
from contextlib import closing, suppress

import numpy as np
import soundfile

import digitwire_client as dw

HEADER = struct.Struct(">BH")  # a message's kind, and the length of its payload
HANG_UP, CALL_ID, KEY, AUDIO, ERROR = 0x00, 0x01, 0x03, 0x10, 0xFF
RATE, FRAME_BYTES, FRAME_SECONDS = 8000, 320, 0.02  # Audio is 16-bit little-endian mono.
BEEP = (8000 * np.sin(2 * np.pi * 880 * np.arange(RATE // 4) / RATE)).astype("<i2").tobytes()
TRIES, ANSWER_SECONDS, KEY_SECONDS = 3, 8, 4


class Call:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.reader, self.writer, self.id = reader, writer, ""
        self.audio: asyncio.Queue[bytes | None] = asyncio.Queue()
        self.keys: asyncio.Queue[str] = asyncio.Queue()
        self.to_play: asyncio.Queue[bytes] = asyncio.Queue()

    async def receive(self) -> dict[str, str]:
        """Until the caller hangs up, which may be in the middle of a number."""
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                kind, size = HEADER.unpack(await self.reader.readexactly(HEADER.size))
                payload = await self.reader.readexactly(size)
                if kind in (HANG_UP, ERROR):
                    break
                if kind == CALL_ID and size == 16:
                    self.id = str(uuid.UUID(bytes=payload))
                elif kind == KEY:
                    self.keys.put_nowait(payload.decode("ascii", "replace"))
                elif kind == AUDIO:
                    self.audio.put_nowait(payload)
        return {"status": "hung-up"}

    async def send(self) -> None:
        """Sends silence between prompts, since Asterisk drops a socket that is idle for 2 s."""
        due = time.monotonic()
        while not self.writer.is_closing():
            frame = b"" if self.to_play.empty() else self.to_play.get_nowait()
            self.writer.write(HEADER.pack(AUDIO, FRAME_BYTES) + frame.ljust(FRAME_BYTES, b"\0"))
            if frame:
                self.to_play.task_done()
            due += FRAME_SECONDS
            await asyncio.sleep(due - time.monotonic())

    async def chunks(self) -> AsyncIterator[bytes]:
        while (chunk := await self.audio.get()) is not None:
            yield chunk

    async def spoken(self, client: dw.AsyncClient, prompt: bytes, grammar: str) -> dict[str, str]:
        line, options = self.chunks(), dw.Options(grammar=grammar)
        for _ in range(TRIES):
            for start in range(0, len(prompt), FRAME_BYTES):
                self.to_play.put_nowait(prompt[start : start + FRAME_BYTES])
            await self.to_play.join()
            answer = await client.collect(line, rate=RATE, options=options, timeout=ANSWER_SECONDS)
            if answer.status == "match":
                return {"status": "match", "digits": answer.digits, "by": "speech"}
        return {"status": answer.status, "reason": answer.reason}

    async def keyed(self, speech: asyncio.Task, length: int | None) -> dict[str, str]:
        digits, key = "", await self.keys.get()
        speech.cancel()
        with suppress(TimeoutError):
            while key != "#":
                digits = "" if key == "*" else digits + key
                if len(digits) == length:
                    break
                key = await asyncio.wait_for(self.keys.get(), KEY_SECONDS)
        if digits.isdecimal() and length in (None, len(digits)):
            return {"status": "match", "digits": digits, "by": "keys"}
        return {"status": "no-match", "reason": "not-allowed"}


async def answer_call(
    call: Call, client: dw.AsyncClient, prompt: bytes, length: int | None
) -> None:
    grammar = f"digits?length={length}" if length else "digits"
    speech = asyncio.create_task(call.spoken(client, prompt, grammar))
    keys = asyncio.create_task(call.keyed(speech, length))
    receiving, sending = asyncio.create_task(call.receive()), asyncio.create_task(call.send())
    with closing(call.writer):
        try:
            ended, _ = await asyncio.wait((receiving, keys, speech), return_when="FIRST_COMPLETED")
            if speech.cancelled():  # The caller has begun to key the number.
                ended, _ = await asyncio.wait((receiving, keys), return_when="FIRST_COMPLETED")
            outcome = next(task for task in (keys, speech, receiving) if task in ended).result()
        except dw.DigitwireError as error:
            outcome = {"status": "error", "message": str(error)}
        finally:
            for task in speech, keys, receiving, sending:
                task.cancel()
            call.audio.put_nowait(None)
        print(json.dumps({"call": call.id} | outcome), flush=True)
        call.writer.write(HEADER.pack(HANG_UP, 0))


def read_prompt(path: str) -> bytes:
    try:
        samples, rate = soundfile.read(path, dtype="int16")
    except soundfile.SoundFileError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    if rate != RATE or samples.ndim != 1:
        raise argparse.ArgumentTypeError(f"{path} must be mono, at {RATE} Hz")
    return samples.astype("<i2").tobytes()


async def main() -> None:
    parser = argparse.ArgumentParser(description="A gateway from AudioSocket to digitwire.")
    parser.add_argument("--server", help="digitwire's HOST:PORT; without it, an embedded one")
    parser.add_argument("--port", type=int, default=9092, help="to listen on")
    parser.add_argument("--prompt", type=read_prompt, default=BEEP, help="an audio file")
    parser.add_argument("--length", type=int, help="the digits in a number")
    flags = parser.parse_args()
    async with dw.AsyncClient(flags.server) as client:
        # AudioSocket has no encryption and no password, so it stays on this machine.
        gateway = await asyncio.start_server(
            lambda *streams: answer_call(Call(*streams), client, flags.prompt, flags.length),
            "127.0.0.1",
            flags.port,
        )
        print(f"Listening on port {gateway.sockets[0].getsockname()[1]}.", file=sys.stderr)
        await gateway.serve_forever()


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        asyncio.run(main())
