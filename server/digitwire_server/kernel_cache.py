"""How numba compiles and caches digitwire's kernels. Other packages' are left as they are.

A kernel has other modules' functions and constants compiled into it, but numba watches only the
kernel's own file. Here it is stale once any module that its file imports has changed. Where
nothing can be written, kernels are read if they are there, and otherwise compiled in each run.

Importing this module is enough, so it must come before any `@njit(cache=True)`.
"""

import ast
import hashlib
import os
import re
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

from numba import jit, types
from numba.core import caching, event
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys

Value = TypeVar("Value")

_PREFIX = "digitwire_"
# Only top-level imports count, since a kernel cannot see what a function imports.
_IMPORT = re.compile(rf"^(?:from|import) {_PREFIX}[^(#\n]*(?:\([^)]*\))?".encode(), re.MULTILINE)
# The locators are taken by position, because numba 0.62 renamed them.
_LOCATORS: Any = caching.CacheImpl._locator_classes  # type: ignore[attr-defined]
_GIVEN_FOLDER, _IN_TREE, _USER_WIDE = _LOCATORS[:3]
_announcements: list[Callable[[], None]] = []


@contextmanager
def announcing_compilation(announce: Callable[[], None]) -> Iterator[None]:
    """Calls `announce` before the first kernel that is not in the cache."""
    _announcements.append(announce)
    try:
        yield
    finally:
        with suppress(ValueError):
            _announcements.remove(announce)


def run_interruptibly(job: Callable[[], Value]) -> Value:
    """Runs a job that may compile. Ctrl-C ends it at the compiler's next pass.

    In the main thread the interrupt would often strike in one of LLVM's callbacks, and be lost.
    """
    with ThreadPoolExecutor(1, "digitwire-compiler") as executor:
        brake = _Brake(executor.submit(threading.get_ident).result())

        def run() -> Value:
            with event.install_listener("numba:run_pass", brake):
                return job()

        try:
            return executor.submit(run).result()
        finally:
            brake.is_pulled = True


class _Brake(event.Listener):
    def __init__(self, thread: int) -> None:
        self._thread, self.is_pulled = thread, False

    def on_start(self, _: event.Event) -> None:
        if self.is_pulled and threading.get_ident() == self._thread:
            raise KeyboardInterrupt  # numba would take an Exception for a reason to try another way

    def on_end(self, _: event.Event) -> None:
        pass


def sources_of(module: str) -> dict[str, bytes]:
    """The module's text, and that of each of digitwire's that it imports, however indirectly."""
    sources, waiting = {}, [module]
    while waiting:
        name = waiting.pop()
        if name not in sources and (found := _read(name)):
            sources[name], imports = found
            waiting += imports
    return sources


@cache
def _read(module: str) -> tuple[bytes, list[str]] | None:
    """(its text, the names that it imports), without importing it. None if it is no module."""
    package, *parts = module.split(".")
    spec = find_spec(package) if package.startswith(_PREFIX) else None
    if not (spec and spec.origin):
        return None
    stem = Path(spec.origin).parent.joinpath(*parts)
    path = stem / "__init__.py" if stem.is_dir() else stem.with_suffix(".py")
    if not path.is_file():
        return None
    text, imports = path.read_bytes(), []
    for node in ast.parse(b"\n".join(_IMPORT.findall(text))).body:
        if isinstance(node, ast.Import):
            imports += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            imports += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
    return text, imports


@cache
def _stamp(module: str) -> bytes:
    return hashlib.sha256(repr(sorted(sources_of(module).items())).encode()).digest()


class _Locator(_IN_TREE):  # type: ignore[misc, valid-type]
    def __init__(self, function: Callable, file: str) -> None:
        super().__init__(function, file)
        self._module = function.__module__
        given = _GIVEN_FOLDER(function, file).get_cache_path()
        if caching.config.CACHE_DIR and os.path.isdir(given):  # type: ignore[attr-defined]
            self._cache_path = given  # An image's cache is read even on a read-only root.
            return
        for kind in _GIVEN_FOLDER, _IN_TREE, _USER_WIDE:
            if writable := kind.from_function(function, file):
                self._cache_path = writable.get_cache_path()
                return

    @classmethod
    def from_function(cls, function: Callable, file: str) -> "_Locator":
        return cls(function, file)

    def get_source_stamp(self) -> bytes:
        return _stamp(self._module)


class _Storage(caching.CompileResultCacheImpl):
    _locator_classes = [_Locator]  # noqa: RUF012

    def reduce(self, kernel: Any) -> tuple:
        """Leaves out the callees' empty environments, which are never read. Loading one imports
        its module, and numba's own modules bring in all of scipy's linear algebra."""
        *parts, environments = super().reduce(kernel)
        return (*parts, tuple(one for one in environments if one.consts))


class _Cache(caching.FunctionCache):
    _impl_class = _Storage

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba would first import all that it can compile, which takes longer than the loading.
        rtsys.initialize(context)
        try:
            if (kernel := self._load_overload(signature, context)) is not None:
                return kernel
        except Exception:  # A power cut leaves short files, and unpickling one may raise anything.
            with suppress(OSError):
                self.flush()
        for announce in set(_announcements):
            announce()
        _announcements.clear()
        return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):  # The folder may be read-only, and its index damaged too.
            super().save_overload(*arguments)


@cache
def _as_callee(kernel: Any) -> Dispatcher:
    """A kernel that another calls is stored inside its caller, and needs no Python wrapper."""
    options = kernel.targetoptions | {"no_cpython_wrapper": True}
    return jit(kernel.py_func, **options)


def _type_in_kernels(kernel: Any) -> Any:
    return types.Dispatcher(_as_callee(kernel) if isinstance(kernel._cache, _Cache) else kernel)


def _enable_caching(kernel: Dispatcher, as_usual: Callable = Dispatcher.enable_caching) -> None:
    if (kernel.py_func.__module__ or "").startswith(_PREFIX):
        kernel.targetoptions["no_cfunc_wrapper"] = True  # type: ignore[attr-defined]
        kernel._cache = _Cache(kernel.py_func)  # type: ignore[attr-defined]
    else:
        as_usual(kernel)


Dispatcher.enable_caching = _enable_caching  # type: ignore[method-assign, assignment]
Dispatcher._numba_type_ = property(_type_in_kernels)  # type: ignore[method-assign, assignment]
