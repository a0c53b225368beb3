import io
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from digitwire_client.commands import output
from service.harness import DIGITWIRE, PATIENCE


def lines(run):
    return [json.loads(line) for line in run.stdout.splitlines()]


def test_one_file_prints_the_numerals_alone(cli, pin_file):
    run = cli(pin_file)
    assert (run.exit_code, run.stdout, run.stderr) == (0, "4071\n", "")


@pytest.mark.parametrize("step", range(1, 7))
def test_json_and_the_payload_rate(cli, pin_file, step):
    (line,) = lines(cli(pin_file, "--json", "-D", step, "--min-confidence", 0, "--alternatives", 1))
    fields = "file status digits confidence words alternatives audio_seconds payload_bits"
    fields += " heard reason warnings command second_pass_dropped"
    assert list(line) == fields.split()
    assert [word["word"] for word in line["words"]] == ["four", "zero", "seven", "one"]
    assert len(line["alternatives"]) <= 1
    assert line["payload_bits"] / line["audio_seconds"] == pytest.approx(4400 / step, rel=0.03)


@pytest.mark.parametrize(
    ("said", "flags", "words"),
    [
        ("15217", "--grammar digits?length=4", "no-match: heard 5 digits (15217), expected 4"),
        ("4", "--grammar digits?minlength=3", "heard 1 digit (4), expected at least 3"),
        ("4071", "--grammar list:25,803", "heard 4071, which is not in the list"),
        ("4072", "--grammar luhn", "heard 4072, whose check digit is wrong"),
        ("4071", "--min-confidence 1", "heard 4071, but is not sure (0.9"),
    ],
)
def test_everyone_is_told_why_and_only_a_terminal_sees_digits(
    cli, speak, tmp_path, monkeypatch, said, flags, words
):
    soundfile.write(path := tmp_path / "a.wav", speak(said), 8000)
    logged = cli(path, *flags.split()).stderr.removeprefix(f"{path}: no-match: ")
    assert not any(map(str.isdigit, logged))
    monkeypatch.setattr(output, "_is_terminal", lambda: True)
    run = cli(path, *flags.split(), "--json")
    assert words.removeprefix("no-match: ") in run.stderr
    assert (lines(run)[0]["heard"], lines(run)[0]["digits"]) == (said, "")
    assert f"({lines(run)[0]['reason']})" in logged
    assert words in cli(path, *flags.split()).stderr


def test_a_folder_keeps_its_order_and_outlives_bad_files(cli, speak, tmp_path):
    numbers = [f"{n}{9 - n}" for n in range(10)]
    (tmp_path / "sub").mkdir()
    for index, number in enumerate(numbers):
        soundfile.write(tmp_path / "sub" / f"{index}.WAV", speak(number), 8000)
    (tmp_path / "bad\x1b[2J.wav").write_text("not audio")
    (tmp_path / "notes.txt").write_text("skipped")
    run = cli(tmp_path, tmp_path / "absent.wav", "--json", "--min-confidence", 0)
    assert [line["digits"] for line in lines(run)] == ["", *numbers, ""]
    assert lines(run)[0]["status"] == "error" and "No such file" in lines(run)[-1]["message"]
    assert run.exit_code == 1 and "bad\\x1b[2J.wav" in run.stderr
    assert cli(tmp_path / "sub").stdout.splitlines()[1] == f"{tmp_path}/sub/1.WAV\t18"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-D 7", "D must be from 1 to 6"),
        ("--model nope", "unknown model 'nope'"),
        ("--grammar digits?length=x", "length must be a whole number"),
        ("--method nope", "nope"),
        ("--durations nope", "unknown durations"),
        ("--min-confidence nan", "from 0 to 1"),
        ("--max-age 0", "the greatest age must be 1 second or more"),
        ("--complete-timeout 20", "from 0.1 to 10 seconds"),
        ("--profile absent.profile", "cannot read absent.profile"),
        ("--raw s16le", "--rate"),
        ("--once", "--once needs --live"),
        ("--live --timeout 3", "--timeout needs --once"),
        ("--live --once --timeout 0", "over 0 seconds"),
        ("--server nowhere", "HOST:PORT"),
    ],
)
def test_bad_settings_name_their_cause(cli, pin_file, flags, cause):
    run = cli(pin_file, *flags.split())
    assert run.exit_code and cause in run.stderr and not run.stdout


def test_no_match_is_not_an_error(cli, pin_file):
    run = cli(pin_file, "--grammar", "digits?length=9")
    assert (run.exit_code, run.stdout) == (0, "") and "no-match" in run.stderr


def test_long_audio_points_to_continuous(cli, speak, tmp_path):
    path = tmp_path / "long.wav"
    soundfile.write(path, np.concatenate((speak("12", after=64), speak("345"))), 8000)
    assert "--continuous" in cli(path).stderr
    assert cli(path, "--continuous").stdout == "12\n345\n"


def test_the_endpoint_silence_is_a_setting(cli, speak, tmp_path):
    soundfile.write(tmp_path / "a.wav", speak("59", pause=0.8), 8000)
    assert cli(tmp_path / "a.wav", "--continuous").stdout == "59\n"
    assert cli(tmp_path / "a.wav", "--continuous", "--endpoint-silence", 0.4).stdout == "5\n9\n"


def test_a_cut_off_stream_keeps_its_whole_numbers(cli, say, tmp_path):
    path = tmp_path / "a.wav"
    soundfile.write(path, say("12", "345678"), 8000)
    path.write_bytes(path.read_bytes()[: -3 * 16000])
    run = cli(path, "--continuous")
    assert run.stdout == "12\n" and "cut off" in run.stderr


def test_a_list_of_ten_thousand(cli, pin_file, tmp_path):
    (tmp_path / "pins.txt").write_text("".join(f"{n:04}\n" for n in range(10_000)))
    assert cli(pin_file, "--grammar-list", tmp_path / "pins.txt").stdout == "4071\n"


@pytest.mark.parametrize("format", ["WAV", "RAW", "FLAC"])
def test_a_pipe(server_address, pin, tmp_path, format):
    soundfile.write(tmp_path / "a", pin, 16000, "PCM_16", format=format)
    flags = ["--raw", "s16le", "--rate", "16000"] if format == "RAW" else []
    command = [DIGITWIRE, "recognize", "-", "--server", server_address, *flags]
    assert subprocess.check_output(command, input=(tmp_path / "a").read_bytes()) == b"4071\n"


def test_a_pipe_gives_results_while_it_is_open(server_address, say):
    flags = f"- --continuous --raw f32le --rate 8000 --server {server_address}"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen([DIGITWIRE, "recognize", *flags.split()], **pipes) as process:
        for number in ("25", "803"):
            process.stdin.write(say(number).tobytes())
            assert process.stdout.readline() == f"{number}\n".encode()
        process.stdin.close()
        assert process.wait(PATIENCE) == 0


@pytest.mark.parametrize(
    ("after", "status", "output", "note"), [(2, 0, b"4071\n", b""), (0, 3, b"", b"(cut-off)")]
)
def test_one_answer_from_a_telephone_line(server_address, speak, after, status, output, note):
    soundfile.write(line := io.BytesIO(), speak("4071", after=after), 8000, "ULAW", format="RAW")
    flags = f"- --live --once --raw mulaw --rate 8000 --server {server_address}"
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([DIGITWIRE, "recognize", *flags.split()], bufsize=0, **pipes) as process:
        process.stdin.write(line.getvalue())  # The pipe stays open.
        assert process.wait(PATIENCE) == status
        assert process.stdout.read() == output and note in process.stderr.read()


def test_a_script_is_told_of_a_warning(cli, speak, tmp_path):
    soundfile.write(path := tmp_path / "a.wav", np.clip(speak("4071") * 30, -1, 1), 8000)
    assert "the sound is clipped" in cli(path).stderr


def test_the_embedded_server_takes_a_model_file(pin_file, tmp_path):
    import digitwire_server

    model = shutil.copy(f"{digitwire_server.__path__[0]}/models/gmm.model", tmp_path / "my.model")
    run = subprocess.run([DIGITWIRE, "recognize", pin_file, "--model", model], capture_output=True)
    assert run.stdout == b"4071\n"
    assert run.stderr in (b"", b"Compiling the recogniser. Later runs start at once.\n")


def test_the_base_install_is_enough(server_address, pin_file):
    script = (
        "import sys\n"
        "sys.modules.update(dict.fromkeys(['scipy', 'numba', 'torch', 'uvloop', 'grpc_health']))\n"
        "from digitwire_shared.cli import main\nmain()"
    )
    command = [sys.executable, "-c", script, "recognize", pin_file]
    assert subprocess.check_output([*command, "--server", server_address]) == b"4071\n"
    assert "[server] extra" in subprocess.run(command, capture_output=True, text=True).stderr
