"""The unit's commands, run as systemd would expand them."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

UNIT = (Path(__file__).parents[3] / "deploy/systemd/digitwire-listen.service").read_text()


def run(setting, digitwire, flags=(), **env):
    (line,) = re.findall(f"^{setting}=(.*)", UNIT, re.MULTILINE)
    line = line.replace("$$", "$").replace("/opt/digitwire/bin/digitwire", digitwire)
    command = shlex.split(line.replace("$FLAGS", shlex.join(flags)))
    return subprocess.run(command, env=env, capture_output=True, text=True)


@pytest.mark.skipif(not shutil.which("/bin/bash"), reason="needs bash")
def test_results_go_to_the_users_program_and_nowhere_else():
    flags = "--grammar", "digits?minlength=3;maxlength=8"
    assert run("ExecStartPre", "", PROGRAM="/bin/cat").returncode == 0
    output = run("ExecStart", "/bin/echo", flags, PROGRAM="/bin/cat").stdout
    assert output == f"listen --json {' '.join(flags)}\n"
    assert re.findall("^StandardOutput=(.*)", UNIT, re.MULTILINE) == ["null"]
    unset = run("ExecStartPre", "")
    assert unset.returncode == 1 and "Set PROGRAM" in unset.stderr
