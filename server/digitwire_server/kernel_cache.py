"""numba's cache of compiled kernels, with two changes for digitwire's own.

A kernel has other modules' functions and constants compiled into it, but numba watches only the
kernel's own file. Here it is stale once any module that its file imports has changed. And where
nothing can be written, kernels are read if they are there, and otherwise compiled in each run.

Importing this module is enough, so it must come before any `@njit(cache=True)`.
"""

import ast
import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from numba.core import caching
from numba.core.dispatcher import Dispatcher

_PREFIX = "digitwire_"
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
    for node in ast.parse(text).body:  # what a function imports, a kernel cannot see
        if isinstance(node, ast.Import):
            imports += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            imports += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
    return text, imports


@cache
def _stamp(module: str) -> bytes:
    return hashlib.sha256(repr(sorted(sources_of(module).items())).encode()).digest()


class _Locator(caching.InTreeCacheLocator):
    def __init__(self, function: Callable, file: str) -> None:
        super().__init__(function, file)
        self._module = function.__module__
        given = caching.UserProvidedCacheLocator(function, file).get_cache_path()
        if caching.config.CACHE_DIR and os.path.isdir(given):  # type: ignore[attr-defined]
            self._cache_path = given  # an image's, even on a read-only root
            return
        for kind in (
            caching.UserProvidedCacheLocator,
            caching.InTreeCacheLocator,
            caching.UserWideCacheLocator,
        ):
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


class _Cache(caching.FunctionCache):
    _impl_class = _Storage

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(OSError):
            if (kernel := super().load_overload(*arguments)) is not None:
                return kernel
        for announce in set(_announcements):
            announce()
        _announcements.clear()
        return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(OSError):
            super().save_overload(*arguments)


def _enable_caching(kernel: Dispatcher, as_usual: Callable = Dispatcher.enable_caching) -> None:
    if (kernel.py_func.__module__ or "").startswith(_PREFIX):
        kernel._cache = _Cache(kernel.py_func)  # type: ignore[attr-defined]
    else:
        as_usual(kernel)


Dispatcher.enable_caching = _enable_caching  # type: ignore[method-assign, assignment]
