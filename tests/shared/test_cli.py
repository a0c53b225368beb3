import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import psutil
import pytest

from digitwire_shared.sample import SAMPLE_PATH
from digitwire_shared.v1 import recognizer_pb2, recognizer_pb2_grpc
from service.harness import DIGITWIRE, PATIENCE

FIRST_PROCESS = ["unshare", "--pid", "--fork", "--kill-child"]
OF_SERVER = ["scipy", "numba", "threadpoolctl", "grpc_health", "jiwer"]
OF_TRAIN = ["torch", "tqdm", "matplotlib", "python_speech_features"]


def run_without(modules, *arguments, cwd=None):
    script = f"""
import sys
class Absent:
    def find_spec(name, *_):
        if name in {modules}:
            raise ModuleNotFoundError(name=name)
sys.meta_path.insert(0, Absent)
from digitwire_shared.cli import main
main()"""
    command = [sys.executable, "-c", script, *arguments]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd)


@pytest.mark.parametrize("command", ["serve", "prepare", "evaluate", "train"])
def test_a_command_whose_extra_is_missing_names_it_in_one_line(command):
    run = run_without(OF_SERVER, command)
    extra = "train" if command == "train" else "server"
    assert run.returncode == 1
    assert re.fullmatch(rf"Error: '{command}' needs \S+: .* \[{extra}\] extra\n", run.stderr)


@pytest.mark.parametrize("command", ["prepare", "evaluate"])
def test_prepare_and_evaluate_need_nothing_of_the_trainers(command, tmp_path):
    shutil.copy(SAMPLE_PATH, audio := tmp_path / SAMPLE_PATH.name)
    (tmp_path / "list.csv").write_text(f"file,text\n{audio.name},one two")
    (tmp_path / "list.jsonl").write_text(json.dumps({"audio_filepath": audio.name, "text": "one"}))
    arguments = ["list.csv", "--out", "made"] if command == "prepare" else ["list.jsonl"]
    run = run_without(OF_TRAIN, command, *arguments, cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    assert "list" in run.stdout + run.stderr


def test_sigterm_during_start_up_stops_a_containers_first_process(tmp_path):
    if not shutil.which("unshare") or subprocess.run([*FIRST_PROCESS, "true"]).returncode:
        pytest.skip("cannot make a PID namespace")
    os.mkfifo(tokens := tmp_path / "tokens")
    container = subprocess.Popen([*FIRST_PROCESS, DIGITWIRE, "serve", f"--token-file={tokens}"])
    try:
        with open(tokens, "w"):  # the server is now reading it
            psutil.Process(container.pid).children()[0].terminate()
            assert container.wait(PATIENCE) == 128 + signal.SIGTERM
    finally:
        container.kill()
        container.wait()


def test_the_oldest_allowed_libraries_can_load_the_stubs():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    floors = dict(need.split(">=") for need in project["dependencies"] if ">=" in need)
    protobuf = re.search(r"Python Version: (\S+)", Path(recognizer_pb2.__file__).read_text())[1]
    needs = {"grpcio": recognizer_pb2_grpc.GRPC_GENERATED_VERSION, "protobuf": protobuf}
    for name, needed in needs.items():
        assert [*map(int, floors[name].split("."))] >= [*map(int, needed.split("."))], name
