"""Builds the C client and runs its programs, for its benchmark and its tests."""

import re
import subprocess
import sys
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

ROOT = Path(__file__).parents[2]
SOURCE = ROOT / "client" / "c"
CORTEX_M = SOURCE / "examples" / "cortex_m"
NEW_LIBWEBSOCKETS = ROOT / "build" / "libwebsockets"  # from `make libwebsockets`
CORES = ("m4f", "m0plus")

_FIXED = "-DDIGITWIRE_FIXED_POINT=ON", "-DDIGITWIRE_EXAMPLE=OFF"
_GCC = "-DCMAKE_C_COMPILER=gcc", "-DDIGITWIRE_TESTS=ON"
_CLANG = "-DCMAKE_C_COMPILER=clang", "-DDIGITWIRE_TESTS=ON", "-DDIGITWIRE_SANITIZE=ON"
BUILDS = {
    "float": _GCC,
    "new-libwebsockets": (*_GCC, f"-DCMAKE_PREFIX_PATH={NEW_LIBWEBSOCKETS}"),
    "fixed": (*_GCC, *_FIXED),
    "float-sanitized": _CLANG,
    "fixed-sanitized": (*_CLANG, *_FIXED),
    **{c: (f"--toolchain={CORTEX_M}/toolchain.cmake", f"-DDIGITWIRE_CORE={c}") for c in CORES},
}
FRAME = np.dtype([("index", "u4"), ("step", "u1"), ("bits", "u1", 6)])


def run(*command: object, **options: Any) -> bytes:
    done = subprocess.run(list(map(str, command)), capture_output=True, **options)
    if done.returncode:
        output = (done.stdout[-4000:] + done.stderr[-4000:]).decode(errors="replace")
        raise RuntimeError(f"{command[0]} failed with status {done.returncode}:\n{output}")
    return done.stdout


@cache
def built(name: str) -> Path:
    folder = ROOT / "build" / "c-checks" / name
    if not (folder / "Makefile").exists():
        flags = "-G", "Unix Makefiles", "-DCMAKE_COMPILE_WARNING_AS_ERROR=ON", *BUILDS[name]
        run("cmake", "-S", SOURCE, "-B", folder, *flags)
    run("cmake", "--build", folder, "--parallel", 2)
    return folder


def pcm(samples: NDArray) -> NDArray[np.int16]:
    return np.clip(np.rint(np.asarray(samples) * 32768), -32768, 32767).astype("<i2")


def encode(
    build: str,
    samples: NDArray,
    rate: int = 8000,
    step: int | str = 2,
    chunks: Sequence[int] = (4096,),
    hangover_ms: int = 0,
) -> NDArray:
    """FRAME records; client/c/tests/encode.c explains the arguments."""
    arguments = rate, step, " ".join(map(str, chunks)), hangover_ms
    data = run(built(build) / "encode", *arguments, input=pcm(samples).tobytes())
    return np.frombuffer(data, FRAME)


def payload(frames: NDArray) -> bytes:
    return np.packbits(np.unpackbits(frames["bits"], axis=1)[:, :44]).tobytes()


def emulate(
    core: str, url: str, recording: Path | str, *flags: object
) -> tuple[list[str], dict[str, int]]:
    """(the numbers that the firmware printed, its figures by name)."""
    firmware = built(core) / "firmware.elf"
    lines = run(sys.executable, CORTEX_M / "emulate.py", core, firmware, url, recording, *flags)
    pairs = re.findall(r"^(.*): (.*)$", lines.decode(), re.M)
    numbers = [value for name, value in pairs if name == "number"]
    return numbers, {name: int(value) for name, value in pairs if name != "number"}


def library_size(core: str) -> tuple[int, int]:
    """(flash, static RAM) in bytes, with what the library takes from libc and libgcc."""
    listing = run("arm-none-eabi-size", "-A", built(core) / "library.elf").decode()
    sizes = {name: int(size) for name, size in re.findall(r"^\.(\w+) +(\d+)", listing, re.M)}
    flash = sum(sizes.get(name, 0) for name in ("init", "text", "rodata", "data"))
    return flash, sizes.get("data", 0) + sizes.get("bss", 0)
