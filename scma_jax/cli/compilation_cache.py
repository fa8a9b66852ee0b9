"""Keeps compiled programs from one run to the next."""

from __future__ import annotations

import os
import re
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import jax
import platformdirs

_UNREADABLE = r"Error reading persistent compilation cache entry for '([\w.-]+)'"


@contextmanager
def cached_compilations() -> Iterator[None]:
    """JAX never replaces an entry that a killed job left half written, so one that it warns of is removed."""
    _choose_folder()
    show_other = warnings.showwarning

    def show(message: Warning | str, *details: Any, **options: Any) -> None:
        unreadable = re.match(_UNREADABLE, str(message))
        if not (unreadable and _remove_damaged(unreadable[1])):
            show_other(message, *details, **options)

    with warnings.catch_warnings():
        warnings.filterwarnings("always", _UNREADABLE)
        warnings.showwarning = show
        yield


def _choose_folder() -> None:
    if jax.config.values["jax_compilation_cache_dir"]:
        return
    folder = Path(platformdirs.user_cache_dir("scma_jax"), "compiled")
    # With a read-only home, the job merely compiles every time.
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


def _remove_damaged(program: str) -> bool:
    """The warning names the program, and not which of its entries. Says whether any was removed."""
    removed = False
    for entry in Path(jax.config.values["jax_compilation_cache_dir"]).glob(f"{program}-*-cache"):
        with suppress(OSError):
            if not _is_whole(entry.read_bytes()):
                entry.unlink(missing_ok=True)
                removed = True
    return removed


def _is_whole(entry: bytes) -> bool:
    """Where JAX has zstd in place of zlib, none counts as whole, and the program is compiled anew."""
    try:
        zlib.decompress(entry)
    except zlib.error:
        return False
    return True
