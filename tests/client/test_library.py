import asyncio
import contextlib
import io
import runpy
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import soundfile

import digitwire_client as dw
from service.harness import PATIENCE

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_one_call_recognises_a_file_or_an_array(server_address, pin_file):
    samples, rate = soundfile.read(pin_file, dtype="int16")
    result = dw.recognize(pin_file, server=server_address)
    assert result.digits == "4071"
    assert dw.recognize(samples, rate=rate, server=server_address) == result
    assert dw.recognize(samples.tobytes(), rate=rate).digits == "4071"


def test_no_event_is_lost_between_the_loops_of_a_client_and_a_server(server_address, speak):
    """They share grpc.aio's wake-ups in one process. A call's opening is where a loss hangs."""
    samples = speak("4")
    for _ in range(300):
        assert dw.recognize(samples, rate=8000, server=server_address).digits == "4"


def test_partials_come_before_their_result(client, speak):
    samples, heard = speak("4071", after=0.6), threading.Event()

    def chunks():
        yield samples
        heard.wait(PATIENCE)

    events = client.stream(chunks(), rate=8000, partials=True)
    assert isinstance(next(events), dw.Partial)
    heard.set()
    assert [e.digits for e in events if isinstance(e, dw.Result)] == ["4071"]


def test_leaving_a_stream_stops_the_reading_of_its_source(client, say):
    readers = []

    def endless():
        readers.append(threading.current_thread())
        while True:
            yield say("25")

    results = client.stream(endless(), rate=8000)
    assert next(results).digits == "25"
    results.close()
    readers[0].join(PATIENCE)
    assert not readers[0].is_alive()


def test_an_error_in_the_source_reaches_the_caller(client, say):
    def failing():
        yield say("25")
        raise KeyError("mine")

    results = client.stream(failing(), rate=8000)
    assert next(results).digits == "25"
    with pytest.raises(KeyError, match="mine"):
        next(results)


@pytest.mark.parametrize(
    ("audio", "rate", "cause"),
    [
        (np.zeros(9), None, "rate"),
        (np.zeros(9), 16, "rate must be"),
        (np.zeros((2, 900)), 8000, "shape"),
        (np.zeros(9, np.int64), 8000, "int64"),
        ([0.1, 0.2], 8000, "NumPy array"),
        (np.arange(9000.0), 8000, "full scale"),
    ],
)
def test_bad_arrays_name_their_cause(client, audio, rate, cause):
    with pytest.raises(dw.InputError, match=cause):
        client.recognize(audio, rate=rate)


def test_asyncio(server_address, pin_file, say):
    async def chunks():
        for chunk in np.array_split(say("25", "803"), 30):
            await asyncio.sleep(0)
            yield chunk

    async def main():
        async with dw.AsyncClient(server_address) as client:
            results = await asyncio.gather(*[client.recognize(pin_file) for _ in range(3)])
            results += [result async for result in client.stream(chunks(), rate=8000)]
            with pytest.raises(dw.InputError, match="No such file"):
                await client.recognize("absent.wav")
        return [result.digits for result in results]

    assert asyncio.run(main()) == ["4071"] * 3 + ["25", "803"]


def run_example(name, *arguments):
    command = [sys.executable, EXAMPLES / name, *arguments]
    return subprocess.check_output(command, text=True, timeout=PATIENCE)


def test_the_example_with_word_times(server_address, pin_file):
    output = run_example("word_times.py", server_address, pin_file)
    assert output.startswith("4071") and "seven" in output


UNSURE = dw.Result("no-match", heard="5535", reason="unsure")
YES, NO, SILENCE = dw.Result("match", "yes"), dw.Result("match", "no"), dw.Result("no-input")


@pytest.mark.parametrize(
    ("answers", "shown", "ending"),
    [
        ([UNSURE, YES], "Did you say 5 5 3 5?\nHeard 5535.", None),
        ([UNSURE, NO, dw.Result("match", "5539")], "Heard 5539.", None),
        ([SILENCE, UNSURE, SILENCE, dw.Result("no-input", warnings=("noisy",))], "noisy", "three"),
    ],
)
def test_the_pin_example_reads_back_and_gives_up(monkeypatch, capsys, answers, shown, ending):
    answers = list(answers)
    monkeypatch.setattr(dw.Client, "collect", lambda *_, **__: answers.pop(0))
    monkeypatch.setattr(dw, "Microphone", contextlib.nullcontext)
    monkeypatch.setattr(sys, "argv", ["ask_pin.py"])
    with pytest.raises(SystemExit, match=ending) if ending else contextlib.nullcontext():
        runpy.run_path(str(EXAMPLES / "ask_pin.py"))
    assert shown in capsys.readouterr().out and not answers


def test_the_asyncio_example(server_address, pin_file):
    output = run_example("many_files.py", server_address, pin_file, "absent.wav")
    assert f"{pin_file}: 4071" in output and "absent.wav: cannot read" in output


@pytest.mark.parametrize("format", ["WAV", "FLAC", "OGG", "MP3"])
def test_a_files_bytes_are_not_taken_for_samples(client, pin, format):
    soundfile.write(file := io.BytesIO(), pin, 16000, format=format)
    data = file.getvalue()
    size = 5000 if format == "MP3" else 7  # only several frames prove an MP3
    pieces = [data[start : start + size] for start in range(0, len(data), size)]
    for audio, rate in (data, None), (data, 8000), (pieces, 8000):
        assert client.recognize(audio, rate=rate).digits == "4071"
    with pytest.raises(dw.InputError, match="cut off"):
        client.recognize(data[:-501], rate=16000)


@pytest.mark.parametrize(("encoding", "subtype"), [("mulaw", "ULAW"), ("alaw", "ALAW")])
def test_telephone_audio(client, speak, pin_file, tmp_path, encoding, subtype):
    path = tmp_path / "call"
    soundfile.write(path, speak("4071", before=0.5, after=1), 8000, subtype, format="RAW")
    data = path.read_bytes()
    packets = [data[start : start + 160] for start in range(0, len(data), 160)]
    for audio in path, data, packets, pin_file.read_bytes():
        assert client.recognize(audio, encoding=encoding).digits == "4071"
    assert [r.digits for r in client.stream(packets, encoding=encoding, live=True)] == ["4071"]
    slow = (time.sleep(0.2) or chunk for chunk in [data])
    assert client.collect(slow, encoding=encoding, timeout=PATIENCE).digits == "4071"
    with pytest.raises(dw.InputError, match="must be bytes"):
        client.recognize(np.frombuffer(data, np.uint8), encoding=encoding)
    with pytest.raises(dw.InputError, match=r"one of .*mulaw, alaw, not 'ulaw'"):
        client.recognize(data, rate=8000, encoding="ulaw")


def test_a_profile_may_be_a_path(tmp_path):
    (path := tmp_path / "me.profile").write_bytes(b"content")
    assert (
        dw.Options(profile=path) == dw.Options(profile=str(path)) == dw.Options(profile=b"content")
    )
    with pytest.raises(dw.InputError, match=r"cannot read absent\.profile"):
        dw.Options(profile="absent.profile")


@pytest.mark.parametrize("wrong", [{"profile": 5}, {"grammar": None}, {"min_confidence": "0.9"}])
def test_an_option_of_the_wrong_type_is_an_input_error(wrong):
    with pytest.raises(dw.InputError, match="wrong type"):
        dw.Options(**wrong)


def test_a_program_that_ends_in_mid_stream_ends_quietly(server_address):
    program = f"""if True:
        import threading, numpy, digitwire_client as dw
        def source():
            yield from [numpy.random.normal(0, 0.1, 16000)] * 2
            reading.set()
            threading.Event().wait()
        reading, client = threading.Event(), dw.Client({server_address!r})
        threading.Thread(target=lambda: client.recognize(source(), rate=16000), daemon=True).start()
        reading.wait()
    """
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=PATIENCE)
    assert (done.returncode, done.stderr) == (0, b"")
