import io
from pathlib import Path

import click
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

from digitwire_shared.archive import Archive
from digitwire_shared.cli import main
from digitwire_shared.outputs import output_option
from digitwire_shared.sample import SAMPLE_PATH


def plot(format):
    Figure().savefig(file := io.BytesIO(), format=format)
    return file.getvalue()


FILES = [
    *((kind, Archive(kind, 99, {}, {}).to_bytes()) for kind in ("model", "profile")),
    *(("plot", plot(format)) for format in ("png", "svg", "pdf")),
    ("recording", SAMPLE_PATH.read_bytes()),
    ("thesis", b"%PDF-1.4 ..."),
    ("empty", b""),
]


@pytest.mark.parametrize("kind", ["model", "profile", "plot"])
def test_only_a_file_of_the_same_kind_is_replaced_unasked(tmp_path, kind):
    command = click.command()(output_option("--out", kind)(lambda out: None))

    def allows(*flags):
        return not CliRunner().invoke(command, ["--out", str(tmp_path / "out"), *flags]).exit_code

    assert allows()
    for held, data in FILES:
        (tmp_path / "out").write_bytes(data)
        assert allows() == (held in (kind, "empty")), held
        assert allows("--force")


@pytest.mark.parametrize("command", ["enroll --out a.png b.wav", "loadtest --plot a.png"])
def test_a_command_leaves_another_file_alone(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    Path("a.png").write_text("mine")
    assert "give --force" in CliRunner().invoke(main, command).stderr
    assert Path("a.png").read_text() == "mine"
