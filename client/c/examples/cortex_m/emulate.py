"""Runs the firmware in QEMU: a recording is its microphone, and a real server is on its link."""

import asyncio
import os
import tempfile
from pathlib import Path

import aiohttp
import click
import numpy as np
import soundfile

BOARDS = {"m4f": "mps2-an386", "m0plus": "microbit"}  # the latter's Cortex-M0 runs the same code
FILE = click.Path(exists=True, dir_okay=False, resolve_path=True, path_type=Path)


async def carry_up(pipe: int, socket: aiohttp.ClientWebSocketResponse) -> None:
    reader = asyncio.StreamReader()
    asyncio.get_running_loop().add_reader(pipe, lambda: reader.feed_data(os.read(pipe, 4096)))
    while True:
        size = int.from_bytes(await reader.readexactly(2), "little")
        await socket.send_bytes(await reader.readexactly(size))


async def carry_down(socket: aiohttp.ClientWebSocketResponse, pipe: int) -> None:
    async for message in socket:
        os.write(pipe, len(message.data).to_bytes(2, "little") + message.data)


async def run(qemu: list[str], folder: Path, url: str) -> int:
    pipes = []
    for name in "uplink", "downlink":
        os.mkfifo(folder / name)
        pipes.append(os.open(folder / name, os.O_RDWR))  # so that neither end waits for the other
    async with aiohttp.ClientSession() as http, http.ws_connect(f"{url}/v1/stream") as socket:
        board = await asyncio.create_subprocess_exec(*qemu, cwd=folder)
        jobs = board.wait(), carry_up(pipes[0], socket), carry_down(socket, pipes[1])
        tasks = [asyncio.ensure_future(job) for job in jobs]
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        if board.returncode is None:
            board.kill()
            await board.wait()
            raise click.ClickException("the server closed the connection")
        return board.returncode


@click.command(help=__doc__)
@click.argument("core", type=click.Choice(list(BOARDS)))
@click.argument("firmware", type=FILE)
@click.argument("url")
@click.argument("recording", type=FILE)
@click.option("-D", "step", default=2, help="Send every D-th frame.")
@click.option("--continuous", is_flag=True, help="Use the voice gate, and print every number.")
@click.option("--grammar", default="")
def main(
    core: str, firmware: Path, url: str, recording: Path, step: int, continuous: bool, grammar: str
) -> None:
    try:
        samples, rate = soundfile.read(recording, always_2d=True)
    except soundfile.LibsndfileError as error:
        raise click.ClickException(str(error)) from None
    if rate not in (8000, 16000):
        raise click.ClickException(f"the microphone takes 8 or 16 kHz, and this is {rate} Hz")
    words = str(rate), str(step), str(int(continuous)), grammar.replace(",", ",,")
    arguments = ",".join(f"arg={word}" for word in words if word)
    qemu = ["qemu-system-arm", "-M", BOARDS[core], "-kernel", str(firmware), "-icount", "shift=0"]
    qemu += ["-display", "none", "-monitor", "none", "-serial", "null"]
    qemu += ["-chardev", "file,id=console,path=/dev/stdout,append=on"]
    qemu += ["-semihosting-config", f"enable=on,target=native,chardev=console,{arguments}"]
    with tempfile.TemporaryDirectory() as folder:
        pcm = np.clip(np.rint(samples.mean(axis=1) * 32768), -32768, 32767)
        pcm.astype("<i2").tofile(Path(folder, "microphone"))
        try:
            raise SystemExit(asyncio.run(run(qemu, Path(folder), url.rstrip("/"))))
        except (aiohttp.ClientError, OSError) as error:
            raise click.ClickException(str(error)) from None


if __name__ == "__main__":
    main()
