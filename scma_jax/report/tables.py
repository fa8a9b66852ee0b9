"""Writing rows as CSV."""

from __future__ import annotations

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from scma_jax.formats.files import csv_text, write_atomically

TABLE_VERSION = 1


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write rows atomically, with a `format_version` column. Text is guarded, and None is an empty cell."""
    columns = [*dict.fromkeys(key for row in rows for key in row), "format_version"]
    text = io.StringIO()
    writer = csv.DictWriter(text, columns)
    writer.writeheader()
    for row in rows:
        cells = {key: csv_text(value) if isinstance(value, str) else value for key, value in row.items()}
        writer.writerow(cells | {"format_version": TABLE_VERSION})
    write_atomically(path, text.getvalue().encode(errors="replace"))
