from pathlib import Path

import pytest
from click.testing import CliRunner

from digitwire_client.commands.c_tables import c_tables, tables_source
from digitwire_shared.codecs import default_codec
from digitwire_shared.codecs.split_vq import SplitVQ
from digitwire_shared.errors import InputError

ROOT = Path(__file__).parents[3]
MODELS = ROOT / "server" / "digitwire_server" / "models"


def printed(*arguments):
    return CliRunner().invoke(c_tables, list(map(str, arguments)), catch_exceptions=False).stdout


@pytest.mark.parametrize("arguments", [(), (MODELS / "numbers.model",)])
def test_the_committed_tables_are_not_stale(arguments):
    is_current = printed(*arguments) == (ROOT / "client/c/src/tables.c").read_text()
    assert is_current, "run: digitwire c-tables > client/c/src/tables.c"


def test_another_codec_gives_its_own_tables(tmp_path):
    arrays = default_codec().archive.arrays
    codec = SplitVQ({**arrays, "codebook0": arrays["codebook0"][::-1]})
    (tmp_path / "own.codec").write_bytes(codec.to_bytes())
    source = printed(tmp_path / "own.codec")
    assert f'"{codec.hash}"' in source
    assert "digitwire_codes[] = {\n    63, 62, 61," in source


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        (MODELS / "tied-posterior.model", "only split-vq"),
        (ROOT / "LICENSE", "not a digitwire codec"),
    ],
)
def test_other_files_are_refused(file, cause):
    with pytest.raises(InputError, match=cause):
        printed(file)


@pytest.mark.parametrize("name", ["codebook3", "weights", "filterbank"])
def test_tables_that_would_overflow_are_refused(name):
    arrays = default_codec().archive.arrays
    with pytest.raises(InputError, match="C client"):
        tables_source(SplitVQ({**arrays, name: arrays[name] * 10}))
