import json
import os
import subprocess
import sys
from dataclasses import replace

import pytest
from click.testing import CliRunner

from digitwire_server.model import load_model
from digitwire_server.service.embedded import embedded_server
from digitwire_shared.cli import main

ON_A_DEVICE = (
    "import sys; sys.modules.update(dict.fromkeys(['scipy', 'numba', 'threadpoolctl']));"
    "from digitwire_shared.cli import main; main()"
)


def on_a_device(*arguments, **variables):
    command = [sys.executable, "-c", ON_A_DEVICE, "models", *arguments]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | variables)


@pytest.mark.parametrize("by_flag", [True, False])
def test_a_device_lists_its_servers_models(server_address, by_flag):
    if by_flag:
        run = on_a_device("--json", "--server", server_address)
    else:
        run = on_a_device("--json", DIGITWIRE_SERVER=server_address)
    shipped = CliRunner().invoke(main, ["models", "--json"]).stdout.splitlines()
    assert len(shipped) > 3
    assert list(map(json.loads, run.stdout.splitlines())) == [
        json.loads(line) | {"bytes": None} for line in shipped
    ]


def test_a_device_with_no_server_is_told_both_ways():
    run = on_a_device()
    assert run.returncode == 1
    assert "--server" in run.stderr and "[server] extra" in run.stderr


def test_a_servers_text_cannot_steer_the_terminal_and_its_absence_is_explained(tmp_path):
    replace(load_model("gmm"), name="mine", description="red\x1b[31m").save(tmp_path / "m.model")
    with embedded_server([str(tmp_path / "m.model")]) as address:
        listed = CliRunner().invoke(main, ["models", "--server", address])
    assert listed.stdout == "mine  red\\x1b[31m\n"
    gone = CliRunner().invoke(main, ["models", "--server", address])
    assert gone.exit_code == 1 and address in gone.stderr
