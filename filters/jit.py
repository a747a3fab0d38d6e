"""How kernels are compiled, and where the compiled code is kept."""

import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    # Other fast-math flags would optimise away the NaN checks, and the rounding in `exp`.
    "fastmath": {"contract"},
    "error_model": "numpy",
    # Without numba's runtime a kernel cannot allocate, and counts no references.
    "_nrt": False,
}
_NO_WRAPPERS: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile `function` at its first call, and cache the result on disk."""
    settings: Any = numba.config
    users_folder, settings.CACHE_DIR = settings.CACHE_DIR, str(_cache_folder())
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    finally:
        settings.CACHE_DIR = users_folder


def inline(function: Function) -> Function:
    """Compile `function` into the kernels that call it, which are the only ones that can."""
    return cast(Function, numba.njit(forceinline=True, **_NO_WRAPPERS, **_OPTIONS)(function))


def cache_is_warm() -> bool:
    """Whether an estimator's kernel will load from disk, without the wait for the compiler."""
    return any(_cache_folder().glob("estimators_*/*.advance-*.nbi"))


@functools.cache
def _cache_folder() -> Path:
    return _cache_root() / _fingerprint()


def _fingerprint() -> str:
    """A name that changes with any kernel: numba misses edits to a callee in another file."""
    digest = hashlib.sha256(f"{sys.version} {numba.__version__}".encode())
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if any(mark in source for mark in (b"@kernel", b"@inline", b"intrinsic", b"NamedTuple")):
            digest.update(f"{path} {path.stat().st_mtime}".encode() + source)
    return digest.hexdigest()[:16]


def _cache_root() -> Path:
    """The first usable of NUMBA_CACHE_DIR, the user's cache and a private temporary folder."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for parent in (os.environ.get("NUMBA_CACHE_DIR"), home):
        if parent and not parent.startswith("~"):
            root = Path(parent, "structwatch").absolute()
            try:
                root.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=root).close()
            except OSError:
                continue
            return root
    return Path(_temporary_folder().name)


@functools.cache
def _temporary_folder() -> tempfile.TemporaryDirectory[str]:
    # Cached, so that it lives until the process ends. A predictable name would let another
    # user plant code there.
    return tempfile.TemporaryDirectory(prefix="structwatch-")
