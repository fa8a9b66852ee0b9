"""One writer for each folder."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from scma_jax.errors import ScmaError


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Hold the folder's lock. The system frees it when the process ends, even by kill -9."""
    import filelock

    lock = filelock.FileLock(folder / ".lock", blocking=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise ScmaError(
            f"another process is writing to {folder}: wait for it, or choose another out="
        ) from None
    except OSError as error:
        raise ScmaError(
            f"cannot write to the folder {folder}: {error.strerror}; choose another out="
        ) from error
    try:
        # What a killed writer left half done.
        for leftover in folder.glob(".scma-*.tmp"):
            leftover.unlink()
        yield
    finally:
        lock.release()
