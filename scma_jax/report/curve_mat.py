"""Curves as a MATLAB file, for drawing them beside one's own."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from typing import Any

from scma_jax.formats.files import write_atomically
from scma_jax.report.curve_table import point_columns, users_of
from scma_jax.report.mat_writer import mat_bytes
from scma_jax.report.series import Curves, Series, as_series

FORMAT = "scma_jax curves"
FORMAT_VERSION = 1


def write_curves_mat(series: Curves, path: str | os.PathLike[str]) -> None:
    """Write the struct array `curves` for MATLAB or Octave, with a row vector for each column of `ber.csv`.

    `curves(i).users` has the same fields with a row for each user. A field that a curve lacks is empty.

    Args:
        series: a curve, a list or dictionary of curves, or what `load_series` returns.
        path: the `.mat` file, which is replaced.
    """
    curves = [_struct(one) for one in as_series(series)]
    write_atomically(path, mat_bytes({"format": FORMAT, "format_version": FORMAT_VERSION, "curves": curves}))


def _struct(one: Series) -> dict[str, Any]:
    settings = {re.sub(r"\W", "_", key, flags=re.ASCII): value for key, value in one.settings.items()}
    return (
        {"label": one.label, "codebook": one.name or one.label, "source": one.source}
        | {"settings": settings or None}
        | _columns(one, [None])
        | {"users": _columns(one, users_of(one, per_user=True)) or None}
    )


def _columns(one: Series, users: Sequence[int | None]) -> dict[str, list[list[Any]]]:
    rows = [[point_columns(one.curve, point, user) for point in one.curve.points] for user in users]
    keys = dict.fromkeys(key for row in rows for cell in row for key in cell)
    return {
        key: [[(cell[key] or "") if key == "warning" else cell.get(key) for cell in row] for row in rows]
        for key in keys
    }
