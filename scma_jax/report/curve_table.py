"""Error rates as rows: for CSV, for pandas and for the terminal."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scma_jax.report.series import Series
from scma_jax.report.tables import write_csv
from scma_jax.simulate import Point, Unit

if TYPE_CHECKING:
    import pandas as pd

_RATES = {Unit.BIT: "ber", Unit.SYMBOL: "ser", Unit.FRAME: "fer"}
_ROW = "{:>6} {:>9}  {:<20} {:>9} {:>9} {:>11} {:>15} {:>8}  {}"
TEXT_HEADER = _ROW.format(
    "Eb/N0", "BER", "95% interval", "SER", "FER", "bit errors", "frames", "seconds", "stopped by"
)


def ber_table(series: Sequence[Series], per_user: bool = False) -> pd.DataFrame:
    """The rows of `ber.csv`, or of `ber_users.csv`, in which users are counted from 1."""
    import pandas as pd

    return pd.DataFrame(_rows(series, per_user))


def write_ber_tables(series: Sequence[Series], folder: Path, stem: str = "ber") -> None:
    write_csv(folder / f"{stem}.csv", _rows(series, per_user=False))
    write_csv(folder / f"{stem}_users.csv", _rows(series, per_user=True))


def users_of(one: Series, per_user: bool) -> Sequence[int | None]:
    return range(one.curve.codebook.users) if per_user else [None]


def _rows(series: Sequence[Series], per_user: bool) -> list[dict[str, Any]]:
    return [
        {"codebook": one.name or one.label}
        | ({} if user is None else {"user": user + 1})
        | _point_columns(point, user)
        | {key.replace(".", "_"): value for key, value in one.settings.items()}
        | {"label": one.label}
        for one in series
        for user in users_of(one, per_user)
        for point in one.curve.points
    ]


def _point_columns(point: Point, user: int | None) -> dict[str, Any]:
    bits = point.bits if user is None else point.bits // point.users
    columns: dict[str, Any] = {"ebn0_db": point.ebn0_db, "frames": point.frames, "bits": bits}
    for unit, rate in _RATES.items():
        columns[f"{unit.name.lower()}_errors"] = point.errors(unit, user)
        columns |= zip((rate, f"{rate}_low", f"{rate}_high"), point.rate(unit, user), strict=True)
    return columns | {
        "seconds": round(point.seconds, 6),
        "stopped_by": point.stopped_by or "unfinished",
        "effective_samples": round(point.effective_samples(user), 1),
        "warning": point.warning(user),
    }


def text_row(point: Point) -> str:
    """A line under `TEXT_HEADER`. A rate with no errors is shown as its upper bound."""
    ber, ser, fer = (
        f"{rate.value:.2e}" if rate.value else f"<{rate.high:.2e}" for rate in map(point.rate, _RATES)
    )
    _, low, high = point.ber()
    note = point.stopped_by or "unfinished"
    if point.bias is not None:
        note += f"; effective sample size {point.effective_samples():.0f}"
    if warning := point.warning():
        note += f"; WARNING: {warning}"
    counts = f"{point.bit_errors:,}", f"{point.frames:,}", f"{point.seconds:.2f}"
    return _ROW.format(f"{point.ebn0_db:g}", ber, f"{low:.2e} to {high:.2e}", ser, fer, *counts, note)
