"""Other people's points, from a table, for drawing beside our curves."""

from __future__ import annotations

import os
import re
import unicodedata
import warnings
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from scma_jax.errors import ScmaError, ScmaWarning
from scma_jax.formats.table import Row, split_rows
from scma_jax.formats.text import decode, excerpt
from scma_jax.link.noise import AXES
from scma_jax.report.quantities import RATES, THROUGHPUT

MAX_BYTES = 2**20
MAX_CURVES = 40
_LABELS = ("label", "curve", "name", "legend", "codebook")
_SUMMARIES = ("total", "sum", "average", "mean")
_UNIT = re.compile(r"(?i)[(\[]\s*db\s*[)\]]|(?<![a-z])(?:in[ _])?db$")
_QUANTITY = re.compile(rf"(?i)(?<![a-z])(?:{'|'.join([*RATES, THROUGHPUT])})(?![a-z])")
_PERCENT = re.compile(r"(?m)^[^#%\n]*?(?:[0-9] ?%[ \"]*(?:[,;\t]|$)|[(\[]%[)\]])")


class Published(NamedTuple):
    label: str
    x: list[float]
    y: list[float]


def read_points(path: str | os.PathLike[str], x: str, y: str) -> list[Published]:
    """The table's curves of the quantity `y` against `x`. Nothing is converted from one axis to another."""
    path = Path(path).expanduser()
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        curves = _curves(_rows(data), path.stem, x, y)
    except OSError as error:
        raise ScmaError(f"cannot read {path}: {error.strerror}; check points=") from error
    except ScmaError as error:
        raise ScmaError(f"cannot read {path}: {error}") from error
    is_legacy = b"\0" not in data and "\ufffd" in data.decode(errors="replace")
    for curve in curves:
        if is_legacy and not curve.label.isascii():
            message = (
                f"{path} is not in UTF-8, so a name was guessed to be {curve.label}: save it as CSV UTF-8"
            )
            warnings.warn(message, ScmaWarning, stacklevel=3)
        if y in RATES and 0 in curve.y:
            message = f"{path}: {curve.label} has a {y.upper()} of 0, which a logarithmic axis cannot show"
            warnings.warn(message, ScmaWarning, stacklevel=3)
    return curves


def _rows(data: bytes) -> list[Row]:
    if len(data) > MAX_BYTES:
        raise ScmaError(f"it is past the limit of {MAX_BYTES >> 20} MiB for a table of points")
    try:
        text = decode(data)
    except ScmaError as error:
        raise ScmaError("it is not plain text: save the sheet as CSV") from error
    if _PERCENT.search(text):
        raise ScmaError("it gives percentages: write 0.012 for 1.2%")
    return split_rows(unicodedata.normalize("NFC", text))


def _header_and_body(rows: list[Row], spellings: set[str], wanted: str) -> tuple[Row, list[Row]]:
    """The header is the row that names the x axis. Two bare columns need none."""
    header, body = None, rows
    for index, row in enumerate(rows):
        if spellings & set(map(_word, row.cells)):
            header, body = row, rows[index + 1 :]
        elif sum(value is not None for value in row.values) > 1:
            break
    else:
        raise ScmaError("it holds no row with two numbers: check that it is the right file")
    if header:
        return header, [row for row in body if row.cells != header.cells]
    titles = list(takewhile(lambda row: row.is_words and row.values[0] is None, rows))
    above = titles[-1].cells if titles else []
    is_header = len(above) > 1 and len(above) == len(rows[index].cells)
    is_header |= any(map(_names_an_axis, " ".join(above).split()))
    if is_header or len(rows[index].cells) != 2:
        found = f", but its columns are {excerpt(', '.join(above))}" * is_header
        raise ScmaError(f"the figure needs a header with the columns {wanted}{found}")
    return Row(0, ["x", "y"]), rows[len(titles) :]


def _curves(rows: list[Row], stem: str, x: str, y: str) -> list[Published]:
    spellings = {"x", _word(x), _word(x.rpartition(".")[2])}
    header, body = _header_and_body(rows, spellings, f"{_column(x)} and {_column(y)}")
    # Where spaces part the columns, a unit is a cell of its own.
    names = [cell for cell in header.cells if not _UNIT.fullmatch(cell)]
    words = list(map(_word, names))
    if sum(word in spellings for word in words) > 1:
        raise ScmaError(f"line {header.line}: several columns give {x}; keep one, or give each curve a file")
    x_column = next(column for column, word in enumerate(words) if word in spellings)
    label_column = next((words.index(word) for word in _LABELS if word in words), None)
    numeric = {column for row in body for column, value in enumerate(row.values) if value is not None}
    free = {column: name for column, name in enumerate(names) if column in numeric - {x_column, label_column}}
    y_columns = _y_columns(free, y)

    curves: dict[str, Published] = {}
    label = ""
    for row in body:
        if len(row.cells) > len(names):
            raise ScmaError(f"line {row.line} has {len(row.cells)} cells, but there are {len(names)} columns")
        cells = row.cells + [""] * (len(names) - len(row.cells))
        # A spreadsheet's merged cell names a curve in its first row only.
        label = label if label_column is None else cells[label_column].removeprefix("'") or label
        if label.lower() in _SUMMARIES:
            raise ScmaError(f"line {row.line} is a {label.lower()}, and no point: remove it")
        place = _real(row, x_column)
        for column, suffix in y_columns.items():
            if cells[column]:
                name = ", ".join(filter(None, [label, suffix])) or stem
                curve = curves.setdefault(name, Published(name, [], []))
                curve.x.append(place)
                curve.y.append(_real(row, column))
                if y in RATES and not 0 <= curve.y[-1] <= 1:
                    raise ScmaError(f"line {row.line}: a {y.upper()} is from 0 to 1, not {cells[column]}")
    if not 0 < len(curves) <= MAX_CURVES:
        raise ScmaError(f"it gives {_column(y)} for {len(curves)} curves, and there may be 1 to {MAX_CURVES}")
    return list(curves.values())


def _y_columns(free: dict[int, str], y: str) -> dict[int, str]:
    """The columns that hold `y`, each with what its name says besides."""
    # Many call a code's block error rate its frame error rate.
    for wanted in (_word(y), *["fer"] * (y == "bler"), "y"):
        exact = [column for column, name in free.items() if _word(name) == wanted]
        if len(exact) > 1:
            raise ScmaError(f"several columns are called {free[exact[0]]}: add each curve's name to its own")
        partly = {
            column: _QUANTITY.sub("", name).strip(" _-:,()[]")
            for column, name in free.items()
            if wanted in map(str.lower, _QUANTITY.findall(name))
        }
        if exact or partly:
            return dict.fromkeys(exact, "") or partly
    if any(_QUANTITY.search(name) or _names_an_axis(name) for name in free.values()):
        raise ScmaError(f"the figure needs {_column(y)}, but it has {excerpt(', '.join(free.values()))}")
    return {column: name for column, name in free.items() if name}


def _word(name: str) -> str:
    """`Eb/N0 (dB)`, `EbNo` and `ebn0_db` are all `ebn0`."""
    word = re.sub(r"[\W_]", "", _UNIT.sub("", name.lower()))
    return re.sub(r"^(e[bs])n[o0](?:db)?$", r"\1n0", word)


def _names_an_axis(name: str) -> bool:
    return _word(name) in (*AXES, *RATES)


def _column(quantity: str) -> str:
    return f"{quantity}_db" if quantity in AXES else quantity


def _real(row: Row, column: int) -> float:
    value = row.number(column)
    if value.imag:
        raise ScmaError(f"line {row.line}, column {column + 1}: {excerpt(row.cells[column])} is not real")
    return value.real
