"""A parity-check matrix as text: an `.alist`, AFF3CT's `.qc`, or a table of 0 and 1 or of shifts."""

from __future__ import annotations

import re

import numpy as np

from scma_jax.coding.alist_file import parse_alist
from scma_jax.coding.matrix import EMPTY_BLOCK, MAX_BITS, Matrix, from_array, lifted
from scma_jax.errors import ScmaError
from scma_jax.formats.table import Row, split_rows, without_titles
from scma_jax.formats.text import ascii_symbols, excerpt

_SAVE = "save the matrix as .mat, .npy, .npz or a table of 0 and 1"
_OTHER_FORMS = {
    r"\A\s*%%MatrixMarket": (
        "it is a Matrix Market file, which is not read: "
        "run scipy.sparse.save_npz('H.npz', scipy.io.mmread(FILE).tocsr())"
    ),
    r"(?i)\A\s*<(?:!doctype html|html)": "it is a web page, not the file itself: download the raw file",
    r"\A\s*[\[{]\s*[\[{\"\d-]": f"it is JSON or an array in brackets, which is not read: {_SAVE}",
    r"(?m)^[^#%/\n]*=\s*[\w.]*\(?\s*[\[{]": f"it is source code, which is not read for a matrix: {_SAVE}",
}
_SOURCE_SUFFIXES = (".m", ".py", ".c", ".h", ".cpp", ".hpp", ".jl", ".tex")
# Standards print a dash for an empty block.
_LONE_DASH = re.compile(r'(?<![^\s,;|"])-(?![^\s,;|"])')
_MAX_NUMBERS = 2**21
_BIT_STRING = re.compile(r"(?m)^[01]{3,}[ \t]*$")


def from_text(text: str, suffix: str, lifting: int | None) -> Matrix:
    """An `.alist` is tried first, since its two halves confirm each other."""
    try:
        checks = parse_alist(text)
    except ScmaError as error:
        return _from_table(ascii_symbols(text), suffix, lifting, error)
    if lifting is not None:
        raise ScmaError("an .alist is the whole matrix, and no base matrix: drop code.lifting")
    return Matrix(checks, "an alist")


def _from_table(text: str, suffix: str, lifting: int | None, fault_as_alist: ScmaError) -> Matrix:
    for sign, message in _OTHER_FORMS.items():
        if re.search(sign, text[:100_000]):
            raise ScmaError(message)
    if suffix in _SOURCE_SUFFIXES:
        raise ScmaError(f"it is source code, which is not read for a matrix: {_SAVE}")
    if not re.search("[0-9]", text):
        raise ScmaError("it holds no numbers: check that it is the right file")
    if sum(map(len, _BIT_STRING.findall(text))) > _MAX_NUMBERS:
        raise ScmaError("it is past the limit of 2 million numbers for text: save it as a sparse matrix")
    spaced = _BIT_STRING.sub(lambda bits: " ".join(bits[0]), text)
    rows = without_titles(split_rows(_LONE_DASH.sub(str(EMPTY_BLOCK), spaced)))
    first, rest = rows[0], rows[1:]
    widths = [len(row.cells) for row in rows]
    sizes = [value.real for value in first.values if value is not None]

    # An .alist over GF(q) starts with three numbers too, but its next line has two.
    if widths[0] == 3 and rest and widths[1] > 2 and widths[1] in sizes[:2]:
        return _from_qc(first, rest, lifting)
    if widths[0] == 2 and len(set(widths[1:])) == 1 and sorted(sizes) == sorted([len(rest), widths[1]]):
        return from_array(_whole_numbers(rest), lifting)
    if len(rows) > 4 and set(widths[1:]) in ({2}, {3}) and lifting is None and _whole_numbers(rest).max() > 1:
        raise ScmaError(
            "it seems to list the places of the ones, which is not read: "
            "run H = sparse(rows, columns, 1); save -v7 H.mat H"
        )
    if widths[0] <= 2 or (len(set(widths)) > 1 and (suffix == ".alist" or widths[:2] == [3, 2])):
        raise fault_as_alist
    if lifting is None and sizes in (list(range(widths[0])), list(range(1, widths[0] + 1))) and rest:
        rows = rest  # The columns' numbers, as pandas writes them.
    return from_array(_whole_numbers(rows), lifting)


def _from_qc(header: Row, rows: list[Row], lifting: int | None) -> Matrix:
    """Columns, rows and Z; the shifts; and perhaps a row with 0 for each punctured column."""
    width, height, size = _whole_numbers([header])[0].tolist()
    if len(rows[0].cells) != width:
        width, height = height, width
    if not (height > 0 and 0 < size <= MAX_BITS):
        raise ScmaError(f"line {header.line}: a .qc starts with its columns, its rows and Z, each 1 or more")
    if lifting not in (None, size):
        raise ScmaError(f"line {header.line} gives Z = {size}, but code.lifting is {lifting}: drop that")
    numbers = _whole_numbers(rows)
    base, sent = numbers[:height], numbers[height:]
    if len(base) < height or len(sent) > 1 or not np.isin(sent, (0, 1)).all():
        raise ScmaError(
            f"line {header.line} announces {height} rows of shifts, after which one row of 0 and 1 may mark "
            f"the punctured columns, but {len(rows)} rows follow"
        )
    return lifted(base, size)._replace(punctured=tuple(np.flatnonzero(np.repeat(sent == 0, size)).tolist()))


def _whole_numbers(rows: list[Row]) -> np.ndarray:
    width = len(rows[0].cells)
    for row in rows:
        if len(row.cells) != width and not row.is_words:
            raise ScmaError(
                f"line {row.line} has {len(row.cells):,} numbers, but line {rows[0].line} has {width:,}: a "
                "matrix has rows of one length, and lists of positions, such as DVB-S2's, are read only as "
                "an .alist"
            )
        if None in row.values:
            row.numbers()
    values = np.array([row.values for row in rows], complex)
    is_whole = (values == values.real.round()) & (abs(values) < 2**31)
    for index, column in np.argwhere(~is_whole)[:1]:
        row = rows[index]
        raise ScmaError(
            f"line {row.line}, column {column + 1}: {excerpt(row.cells[column])} is no whole number"
        )
    return values.real.astype(int)
