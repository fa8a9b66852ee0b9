"""Writing files safely: whole or not at all, and with a user's text kept as text."""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
from pathlib import Path

from scma_jax.errors import ScmaError

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_atomically(path: str | os.PathLike[str], data: bytes) -> None:
    """Replace `path` with `data`, making its folder. On failure the old file stays and nothing is left."""
    target = Path(os.path.realpath(path))
    temporary = target.parent / f".scma-{secrets.token_hex(8)}.tmp"
    try:
        if target.exists() and not target.is_file():
            raise ScmaError(f"cannot write {path}: it is a folder or a device, so choose another name")
        target.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        cause = (
            "a file stands in place of its folder" if isinstance(error, FileExistsError) else error.strerror
        )
        raise ScmaError(
            f"cannot write {path}: {cause or error}; mend that or choose another place"
        ) from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def csv_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula. It does not quote."""
    needs_guard = text.startswith(("\t", "\r", "\n")) or text.lstrip("' ").startswith(_FORMULA_STARTS)
    return "'" + text if needs_guard or text.startswith("'") else text
