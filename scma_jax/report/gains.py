"""Each curve's Eb/N0 at a target error rate, and its gain over a baseline."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from scma_jax.link.noise import AXES
from scma_jax.report.crossing import Decibels, ebn0_at
from scma_jax.report.curve_table import repeats_of, users_of
from scma_jax.report.quantities import chosen_rate
from scma_jax.report.series import Curves, Series, as_series, select_series

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Decibels", "ebn0_at", "gain_rows", "gain_table", "gain_text"]


def gain_table(
    series: Curves,
    target: float,
    baseline: str | None = None,
    per_user: bool = False,
    *,
    rate: str | None = None,
    x: str = "ebn0",
) -> pd.DataFrame:
    """The dB at which each curve reaches a target error rate, and its gain over a baseline.

    Args:
        series: a curve, a list or dictionary of curves, or what `load_series` returns.
        target: the error rate to reach.
        baseline: a curve's label, codebook or key. A positive gain means fewer dB than it needs.
        per_user: a row for each user.
        rate: "ber", "ser", "fer" or "bler"; by default BLER if every curve is coded, and otherwise BER.
        x: "ebn0", "esn0" or "snr".

    Returns:
        A pandas table with the columns of `gains.csv`. Where `ebn0_at` finds no crossing, `note` says why.
    """
    import pandas as pd

    return pd.DataFrame(gain_rows(as_series(series), target, baseline, per_user, rate=rate, x=x))


def gain_rows(
    series: Sequence[Series],
    target: float,
    baseline: str | None,
    per_user: bool,
    *,
    rate: str | None = None,
    x: str = "ebn0",
) -> list[dict[str, Any]]:
    rate = chosen_rate([one.curve for one in series], rate)
    crossing = partial(ebn0_at, target=target, rate=rate, x=x)
    candidates = [] if baseline is None else select_series(series, [baseline])
    rows = []
    for one in series:
        for user in users_of(one, per_user):
            needed = crossing(one.curve, user=user)
            row: dict[str, Any] = {"label": one.label} | ({} if user is None else {"user": user + 1})
            row |= {
                f"target_{rate}": target,
                f"{x}_db": needed.value,
                f"{x}_uncertainty_db": needed.uncertainty,
            }
            notes = [needed.note, repeats_of(one.curve, user)]
            if candidates:
                base = _matching_baseline(one, candidates)
                reference = (
                    crossing(base.curve) if base else Decibels.unknown("is not in this channel and setting")
                )
                gain = reference.minus(needed)
                if base is one and user is None:
                    gain = gain._replace(uncertainty=gain.uncertainty * 0)
                elif reference.note:
                    notes.append(f"baseline: {reference.note}")
                row |= {
                    "baseline": base.label if base else None,
                    "gain_db": gain.value,
                    "gain_uncertainty_db": gain.uncertainty,
                }
            rows.append(row | {"note": "; ".join(filter(None, notes))})
    return rows


def _matching_baseline(one: Series, candidates: Sequence[Series]) -> Series | None:
    """A lone candidate serves every curve. Of several, take the most alike one in the same channel."""
    if len(candidates) == 1:
        return candidates[0]

    def channel(series: Series) -> dict[str, Any]:
        return {key: value for key, value in series.settings.items() if key.startswith("channel")}

    def likeness(other: Series) -> tuple[bool, int]:
        shared = [key for key, value in one.settings.items() if other.settings.get(key) == value]
        return other.name == one.name, len(shared)

    return max((other for other in candidates if channel(other) == channel(one)), key=likeness, default=None)


def gain_text(row: dict[str, Any]) -> str:
    x = next(x for x in AXES if f"{x}_db" in row)
    parts = []
    if not math.isnan(row[f"{x}_db"]):
        parts.append(f"{row[f'{x}_db']:.2f} ± {row[f'{x}_uncertainty_db']:.2f} dB")
    if not math.isnan(row.get("gain_db", math.nan)):
        parts.append(
            f"gain {row['gain_db']:+.2f} ± {row['gain_uncertainty_db']:.2f} dB over {row['baseline']}"
        )
    user = f", user {row['user']}" if "user" in row else ""
    return f"{row['label']}{user}: {'; '.join(filter(None, [*parts, row['note']]))}"
