"""Choosing the reader and the writer of a codebook file."""

from __future__ import annotations

import os
from pathlib import Path

from scma_jax.errors import ScmaError
from scma_jax.formats import aff3ct, json_format
from scma_jax.formats.files import write_atomically
from scma_jax.formats.record import CodebookRecord, describe
from scma_jax.formats.table import split_rows
from scma_jax.formats.text import decode

_WRITERS = {".json": json_format.write, ".cb": aff3ct.write}


def read_codebook(
    path: str | os.PathLike[str], *, variable: str | None = None, layout: str | None = None
) -> CodebookRecord:
    """Read a codebook file."""
    path = Path(path)
    try:
        text = decode(path.read_bytes())
        if text.lstrip().startswith("{"):
            return json_format.record_from_json(json_format.parse(text))
        codebook = aff3ct.read(split_rows(text))
    except (OSError, ScmaError) as error:
        raise ScmaError(f"{path}: {error}") from error
    return CodebookRecord(path.stem, codebook, {"file": path.name}, f"{path}: {describe(codebook)}")


def write_codebook(record: CodebookRecord, path: str | os.PathLike[str]) -> None:
    """Write in the format that the extension names."""
    write_atomically(path, _WRITERS[Path(path).suffix.lower()](record))
