"""The Eb/N0 at which a curve reaches a target BER, and its gain over another."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

from scma_jax.errors import ScmaError, check_range
from scma_jax.report.curve_table import users_of
from scma_jax.report.series import Series
from scma_jax.simulate import Curve

if TYPE_CHECKING:
    import pandas as pd


class Decibels(NamedTuple):
    """A value in dB with the half-width of its 95% interval, or NaN and the reason why there is none."""

    value: float
    uncertainty: float
    note: str = ""

    def minus(self, other: Decibels) -> Decibels:
        """Takes the two as independent. Curves with one seed share their noise, which tends to cancel."""
        return Decibels(
            self.value - other.value, math.hypot(self.uncertainty, other.uncertainty), self.note or other.note
        )


def ebn0_at(curve: Curve, target: float, user: int | None = None) -> Decibels:
    """Interpolate between the two points around the target; never extrapolate.

    log BER falls linearly with Eb/N0 in dB under fading, and with Eb/N0 itself in AWGN. The value lies midway
    between those two readings, and their distance is added to the uncertainty from the two points' intervals.
    """
    check_range("the target BER", target, 1e-30, 1)
    rates = [(point, point.ber(user)) for point in curve.points]
    crossings = [
        (a, b) for a, b in pairwise(rates) if a[1].value >= target >= b[1].value and a[1].value > b[1].value
    ]
    if not crossings:
        starts_below = bool(rates) and rates[0][1].value < target
        return _unknown(
            "starts below the target: add lower Eb/N0"
            if starts_below
            else "does not reach the target: add higher Eb/N0"
        )
    (left, above), (right, below) = crossings[-1]
    if below.low == 0:
        return _unknown(f"too few errors at {right.ebn0_db:g} dB: simulate more frames")
    width, drop = right.ebn0_db - left.ebn0_db, math.log(above.value / below.value)
    share = math.log(above.value / target) / drop
    fading_like, awgn_like = share * width, 10 * math.log10(1 + share * (10 ** (width / 10) - 1))
    above_error, below_error = (math.log(rate.high / max(rate.low, 1e-300)) / 2 for rate in (above, below))
    statistical = width / drop * math.hypot((1 - share) * above_error, share * below_error)
    note = left.warning(user) or right.warning(user) or ""
    if crossings[0][1][0].ebn0_db < left.ebn0_db:
        note = "crosses the target more than once; this is the last crossing"
    return Decibels(left.ebn0_db + (fading_like + awgn_like) / 2, statistical + awgn_like - fading_like, note)


def _unknown(reason: str) -> Decibels:
    return Decibels(math.nan, math.nan, reason)


def gain_table(
    series: Sequence[Series], target: float, baseline: str | None = None, per_user: bool = False
) -> pd.DataFrame:
    """The rows of `gains.csv`. A positive gain means that a curve needs less Eb/N0 than the baseline."""
    import pandas as pd

    return pd.DataFrame(gain_rows(series, target, baseline, per_user))


def gain_rows(
    series: Sequence[Series], target: float, baseline: str | None, per_user: bool
) -> list[dict[str, Any]]:
    candidates = [one for one in series if one.label == baseline] or [
        one for one in series if one.name == baseline
    ]
    if baseline is not None and not candidates:
        raise ScmaError(
            f"no curve is named {baseline!r}: choose from {'; '.join(one.label for one in series)}"
        )
    rows = []
    for one in series:
        for user in users_of(one, per_user):
            needed = ebn0_at(one.curve, target, user)
            row: dict[str, Any] = {"label": one.label} | ({} if user is None else {"user": user + 1})
            row |= {"target_ber": target, "ebn0_db": needed.value, "ebn0_uncertainty_db": needed.uncertainty}
            note = needed.note
            if candidates:
                base = _matching_baseline(one, candidates)
                reference = (
                    ebn0_at(base.curve, target) if base else _unknown("is not in this channel and setting")
                )
                gain = reference.minus(needed)
                if base is one and user is None:
                    gain = gain._replace(uncertainty=gain.uncertainty * 0)
                row |= {
                    "baseline": base.label if base else None,
                    "gain_db": gain.value,
                    "gain_uncertainty_db": gain.uncertainty,
                }
                note = note or (reference.note and f"baseline: {reference.note}")
            rows.append(row | {"note": note})
    return rows


def _matching_baseline(one: Series, candidates: Sequence[Series]) -> Series | None:
    """A lone candidate serves every curve. Of several, take the most alike one in the same channel."""
    if len(candidates) == 1:
        return candidates[0]

    def channel(series: Series) -> dict[str, Any]:
        return {key: value for key, value in series.settings.items() if key.startswith("channel")}

    same_channel = [other for other in candidates if channel(other) == channel(one)]
    return max(
        same_channel, key=lambda other: len(other.settings.items() & one.settings.items()), default=None
    )


def gain_text(row: dict[str, Any]) -> str:
    parts = []
    if not math.isnan(row["ebn0_db"]):
        parts.append(f"{row['ebn0_db']:.2f} ± {row['ebn0_uncertainty_db']:.2f} dB")
    if not math.isnan(row.get("gain_db", math.nan)):
        parts.append(
            f"gain {row['gain_db']:+.2f} ± {row['gain_uncertainty_db']:.2f} dB over {row['baseline']}"
        )
    user = f", user {row['user']}" if "user" in row else ""
    return f"{row['label']}{user}: {'; '.join(filter(None, [*parts, row['note']]))}"
