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

from digitwire_shared.v1 import recognizer_pb2, recognizer_pb2_grpc
from service.harness import DIGITWIRE, PATIENCE

FIRST_PROCESS = ["unshare", "--pid", "--fork", "--kill-child"]


@pytest.mark.parametrize("command", ["serve", "models", "evaluate"])
def test_a_command_whose_extra_is_missing_names_it_in_one_line(command):
    script = (
        "import sys\n"
        "sys.modules.update(dict.fromkeys(['scipy', 'numba', 'threadpoolctl', 'grpc_health']))\n"
        "from digitwire_shared.cli import main\nmain()"
    )
    run = subprocess.run([sys.executable, "-c", script, command], capture_output=True, text=True)
    extra = "train" if command == "evaluate" else "server"
    assert run.returncode == 1
    assert re.fullmatch(rf"Error: '{command}' needs \S+: .* \[{extra}\] extra\n", run.stderr)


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
