import os
import subprocess
import sys
from pathlib import Path

import pytest

from digitwire_server.kernel_cache import sources_of

ROOT = Path(__file__).parents[2]
FILES = {
    "__init__": "import digitwire_server.kernel_cache",
    "base": "VALUE = 1",
    "middle": "from digitwire_toy import base\nVALUE = base.VALUE",
    "unrelated": "",
    "kernel": "from numba import njit\nfrom digitwire_toy.middle import VALUE\n"
    "@njit(cache=True)\ndef value():\n    return VALUE",
}
SCRIPT = """
from digitwire_server.kernel_cache import announcing_compilation
from digitwire_toy.kernel import value
with announcing_compilation(lambda: print("compiling")):
    print(value())
"""


@pytest.fixture
def toy(tmp_path):
    (package := tmp_path / "digitwire_toy").mkdir()
    for name, text in FILES.items():
        (package / f"{name}.py").write_text(text)
    return package


def run(toy, **variables):
    env = os.environ | {"NUMBA_CACHE_DIR": ""} | variables
    command = [sys.executable, "-B", "-c", SCRIPT]
    return subprocess.check_output(command, cwd=toy.parent, env=env, text=True).split()


def test_a_kernel_is_compiled_again_only_when_something_that_it_imports_changes(toy):
    assert run(toy) == ["compiling", "1"]
    (toy / "unrelated.py").write_text("CHANGED = True")
    assert run(toy) == ["1"]
    (toy / "base.py").write_text("VALUE = 2")
    assert run(toy) == ["compiling", "2"]


def test_a_file_that_a_power_cut_left_short_is_compiled_again(toy):
    run(toy)
    for suffix, share_left in ("nbi", 0), ("nbc", 0.5):
        (path,) = toy.rglob(f"*.{suffix}")
        os.truncate(path, int(share_left * path.stat().st_size))
        assert run(toy) == ["compiling", "1"]
    assert run(toy) == ["1"]


def test_kernels_run_where_nothing_can_be_written(toy):
    blocked = toy / "__pycache__"
    blocked.touch()  # a file, in which not even root can make a folder
    places = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"), str(blocked))
    assert run(toy, **places) == ["compiling", "1"]


def test_every_kernel_is_defined_after_the_cache_is_set_up_and_none_depends_on_the_service():
    paths = [path for part in ("server", "training") for path in (ROOT / part).rglob("*.py")]
    modules = [
        path.relative_to(ROOT).with_suffix("").parts[1:]
        for path in paths
        if b"cache=True" in path.read_bytes()
    ]
    assert len(modules) > 5
    for parts in modules:
        names = [".".join(parts[:length]) for length in range(1, len(parts) + 1)]
        loaded = {module for name in names for module in sources_of(name)}
        assert "digitwire_server.kernel_cache" in loaded, parts
        assert not any(".service" in module for module in loaded), parts
