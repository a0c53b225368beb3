import asyncio
import subprocess
import sys
import threading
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


def test_the_asyncio_example(server_address, pin_file):
    output = run_example("many_files.py", server_address, pin_file, "absent.wav")
    assert f"{pin_file}: 4071" in output and "absent.wav: cannot read" in output
