"""What a curve is read in: a dB axis, and an error rate, the throughput or a mean."""

from __future__ import annotations

import math
from collections.abc import Iterable

from scma_jax.errors import ScmaError
from scma_jax.link.noise import AXES
from scma_jax.simulate import Curve, Point
from scma_jax.simulate.intervals import Estimate

RATES = ("ber", "ser", "fer", "bler")
THROUGHPUT = "throughput"
MEANS = {
    "mean_passes": "Mean passes",
    "mean_detector_iterations": "Mean detector iterations",
    "mean_decoder_iterations": "Mean decoder iterations",
    "estimation_mse": "MSE of the channel estimate",
}
"""The columns of `Point.means`, whose own names are those of settings too."""
USUAL_TARGETS = {"ber": 1e-4, "ser": 1e-4, "fer": 1e-4, "bler": 0.1}


def decibels_of(curve: Curve, x: str) -> list[float]:
    """Where the curve's points lie on the axis `x`."""
    if x not in AXES:
        raise ScmaError(f"x must be ebn0, esn0 or snr, but it is {x!r}")
    # Rounding gives back the number that was asked for, where it was converted to Eb/N0.
    return [round(point.ebn0_db + curve.offset_db(x), 9) + 0.0 for point in curve.points]


def is_coded(curve: Curve) -> bool:
    return any(point.code is not None for point in curve.points)


def has_blocks(curve: Curve) -> bool:
    """Whether it counts BLER in place of SER and FER: a coded curve, or that of a user's own link."""
    return any(point.has_blocks for point in curve.points)


def chosen_rate(curves: Iterable[Curve], rate: str | None) -> str:
    """The rate that was asked for; by default BLER if every curve is coded, and otherwise BER."""
    curves = [curve for curve in curves if curve.points]
    if rate is None:
        return "bler" if curves and all(map(is_coded, curves)) else "ber"
    if rate not in RATES:
        hint = f": use y={rate}" * (rate == THROUGHPUT)
        raise ScmaError(f"rate must be ber, ser, fer or bler, but it is {rate!r}{hint}")
    if rate == "bler" and not all(map(has_blocks, curves)):
        raise ScmaError("an uncoded curve has no BLER: use rate=ber, or leave that curve out")
    if rate in ("ser", "fer") and any(map(has_blocks, curves)):
        raise ScmaError(
            f"a coded curve or a link of your own has no {rate.upper()}: what papers on codes call FER is "
            "rate=bler here"
        )
    return rate


def estimate_of(curve: Curve, point: Point, quantity: str, user: int | None) -> Estimate:
    """An error rate, the throughput, or a mean. A mean has no interval, and is NaN if it was not measured."""
    if quantity in MEANS:
        return Estimate(*[means_of(point).get(quantity, math.nan)] * 3)
    return throughput(curve, point, user) if quantity == THROUGHPUT else getattr(point, quantity)(user)


def means_of(point: Point) -> dict[str, float]:
    return {name if name in MEANS else f"mean_{name}": mean for name, mean in point.means.items()}


def throughput(curve: Curve, point: Point, user: int | None) -> Estimate:
    """The information bits that arrive in whole blocks, for each resource. Uncoded, a block is a symbol."""
    if curve.codebook is None:
        raise ScmaError("a link of your own has no throughput here, since its resources are not known")
    k, n = point.code or (point.bits_per_symbol,) * 2
    bits_per_frame = k / math.ceil(n / point.bits_per_symbol)
    peak = bits_per_frame * (point.users if user is None else 1) / curve.codebook.resources
    lost = point.bler(user) if point.code else point.ser(user)
    return Estimate(peak * (1 - lost.value), peak * (1 - lost.high), peak * (1 - lost.low))
