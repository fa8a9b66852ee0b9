"""A parity-check matrix from an array of 0 and 1 or from a quasi-cyclic base matrix, and its limits."""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, issparse

from scma_jax.errors import ScmaError, ScmaWarning

MAX_BITS = 20_000
"""Limit on the columns of a matrix, and on its rows."""
MAX_ONES = 400_000
MAX_CHECK_DEGREE = 256
EMPTY_BLOCK = -1


class Matrix(NamedTuple):
    """The checks, the form that they came in, and the columns which that form says are not sent."""

    checks: csr_array
    form: str
    punctured: tuple[int, ...] = ()


def from_array(values: Any, lifting: int | None) -> Matrix:
    """From the 0 and 1 of a dense or sparse array, or with `lifting` from the shifts of a base matrix."""
    wanted = "code.file must be the path of a file, or a matrix of 0 and 1"
    try:
        values = values if issparse(values) else np.asarray(values)
    except ValueError as error:
        raise ScmaError(f"{wanted}, but its rows differ in length") from error
    if values.ndim != 2 or values.dtype.kind not in "biuf":
        raise ScmaError(f"{wanted}, but its shape is {values.shape} and its type {values.dtype}")
    _check_size(*values.shape)
    if lifting is not None:
        return _from_base(values, lifting)
    if issparse(values):
        checks = csr_array(values, dtype=float, copy=True)
    else:
        _check_limit("entries other than 0", int(np.count_nonzero(values)), MAX_ONES)
        places = values.nonzero()
        checks = csr_array((values[places].astype(float), places), values.shape)
    checks.sum_duplicates()
    checks.eliminate_zeros()
    if (wrong := checks.data[checks.data != 1]).size:
        advice = (
            "if these are the shifts of a quasi-cyclic base matrix, give the size of its blocks as "
            "code.lifting; codes over GF(q) are not read"
        )
        raise ScmaError(
            f"a parity-check matrix holds only 0 and 1, but this one holds {wrong[0]:g}"
            + f": {advice}" * are_shifts(wrong)
        )
    return Matrix(checks, "a sparse matrix" if issparse(values) else "a dense matrix")


def are_shifts(values: np.ndarray) -> bool:
    return bool(((values >= EMPTY_BLOCK) & (values < 2**31) & (values == np.round(values))).all())


def lifted(base: np.ndarray, size: int) -> Matrix:
    """A shift s becomes a Z×Z identity whose row z has its one in column (z + s) mod Z, and −1 zeros."""
    if not are_shifts(base):
        wrong = next(value for value in base.flat if not are_shifts(value))
        raise ScmaError(f"a base matrix holds shifts from 0, and -1 for an empty block, but one is {wrong:g}")
    height, width = base.shape
    _check_size(height * size, width * size)
    row, column = np.nonzero(base != EMPTY_BLOCK)
    _check_limit("ones", len(row) * size, MAX_ONES)
    offsets = np.arange(size)
    rows = row[:, None] * size + offsets
    columns = column[:, None] * size + (offsets + base[row, column, None].astype(int)) % size
    checks = csr_array((np.ones(rows.size), (rows.ravel(), columns.ravel())), (height * size, width * size))
    return Matrix(checks, f"a {height}×{width} base matrix lifted by {size}")


def within_limits(checks: csr_array) -> csr_array:
    """The matrix without its empty rows."""
    degrees = np.diff(checks.indptr)
    _check_limit("ones", degrees.sum(), MAX_ONES)
    _check_limit("bits in one check", degrees.max(initial=0), MAX_CHECK_DEGREE)
    if not degrees.any():
        raise ScmaError("the matrix has no ones, so it checks nothing")
    # Not bool or a byte, in which a user's `matrix @ codeword` would go wrong.
    return checks[degrees > 0].sorted_indices().astype(np.int32)


def _from_base(values: Any, lifting: int) -> Matrix:
    if issparse(values) or ((values == 0) | (values == 1)).all():
        raise ScmaError(
            "code.lifting needs a dense matrix of shifts, with -1 for an empty block, but this one is sparse "
            "or holds only 0 and 1: drop code.lifting if it is the parity-check matrix itself"
        )
    matrix = lifted(values, lifting)
    if values.max() >= lifting:
        warnings.warn(
            f"shifts up to {values.max():g} are taken modulo code.lifting={lifting}, as 5G does; if your "
            "standard scales them instead, as WiMAX does, give the scaled ones",
            ScmaWarning,
            stacklevel=2,
        )
    return matrix


def _check_size(rows: int, columns: int) -> None:
    _check_limit("bits", columns, MAX_BITS)
    _check_limit("checks", rows, MAX_BITS)


def _check_limit(what: str, count: int, limit: int) -> None:
    if count > limit:
        raise ScmaError(f"the matrix has {count:,} {what}, which is past the limit of {limit:,}")
