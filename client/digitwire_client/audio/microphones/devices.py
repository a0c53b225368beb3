"""Finds and opens input devices through PortAudio."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from digitwire_shared.errors import InputError

# The rates that are cheapest to resample come first. Many USB microphones take only the last two.
_RATES = (16_000, 8000, 32_000, 48_000, 44_100)


@dataclass(frozen=True)
class Device:
    index: int
    name: str
    channels: int
    rate: int  # its own default, in Hz
    default: bool


def portaudio() -> Any:
    try:
        with _quiet_alsa():
            import sounddevice
    except OSError:
        raise InputError(
            "microphones need the PortAudio library: sudo apt install libportaudio2"
        ) from None
    except Exception as error:  # its class cannot be named, because the import failed
        if type(error).__name__ != "PortAudioError":
            raise
        raise InputError(
            f"PortAudio could not start: is the sound server running for this user? {error}"
        ) from None
    return sounddevice


def input_devices() -> list[Device]:
    library = portaudio()
    default = library.default.device[0]
    return [
        Device(i, d["name"], d["max_input_channels"], round(d["default_samplerate"]), i == default)
        for i, d in enumerate(library.query_devices())
        if d["max_input_channels"]
    ]


def rescan() -> None:
    """PortAudio lists the devices only as it starts. This closes the process's other streams."""
    library = portaudio()
    with _quiet_alsa():
        library._terminate()
        library._initialize()


def find_device(wanted: int | str | None) -> Device:
    """Finds a device by its index or a part of its name. None finds the default device."""
    devices = input_devices()
    if wanted is None:
        found = [device for device in devices if device.default] or devices
    elif isinstance(wanted, int):
        found = [device for device in devices if device.index == wanted]
    else:
        # PortAudio lists no ALSA name such as plughw:1,0, but ends a card's name with (hw:1,0).
        part = wanted.casefold().replace("plughw:", "hw:")
        found = [device for device in devices if device.name == wanted]
        found += [device for device in devices if part in device.name.casefold()]
    if not found:
        which = "no microphone" if wanted is None else f"no microphone matches {wanted!r:.80}"
        raise InputError(f"{which}: `digitwire devices` lists those that are plugged in")
    return found[0]


def open_stream(device: Device, callback: Callable[..., None]) -> Any:
    """Starts a stream. It takes two channels where it can, since either one may be dead."""
    library, cause = portaudio(), ""
    for channels in dict.fromkeys((min(device.channels, 2), 1, device.channels)):
        for rate in dict.fromkeys((*_RATES, device.rate)):
            try:
                with _quiet_alsa():
                    stream = library.InputStream(
                        rate, rate // 25, device.index, channels, "float32", 0.2, callback=callback
                    )
                    stream.start()
                return stream
            except library.PortAudioError as error:
                cause = str(error)
    raise InputError(f"cannot open the microphone {device.name!r}: {cause}")


@contextmanager
def _quiet_alsa() -> Iterator[None]:
    """ALSA and PortAudio print pages to standard error while they try devices and rates."""
    saved = os.dup(2)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
