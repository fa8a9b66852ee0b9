"""What a curve is read in: a dB axis, and an error rate or the throughput."""

from __future__ import annotations

from collections.abc import Iterable

from scma_jax.errors import ScmaError
from scma_jax.link.noise import AXES
from scma_jax.simulate import Curve, Point
from scma_jax.simulate.intervals import Estimate

RATES = ("ber", "ser", "fer", "bler")
THROUGHPUT = "throughput"
USUAL_TARGETS = {"ber": 1e-4, "ser": 1e-4, "fer": 1e-4, "bler": 0.1}


def decibels_of(curve: Curve, x: str) -> list[float]:
    """Where the curve's points lie on the axis `x`."""
    if x not in AXES:
        raise ScmaError(f"x must be ebn0, esn0 or snr, but it is {x!r}")
    # Rounding gives back the number that was asked for, where it was converted to Eb/N0.
    return [round(point.ebn0_db + curve.offset_db(x), 9) + 0.0 for point in curve.points]


def is_coded(curve: Curve) -> bool:
    return any(point.code is not None for point in curve.points)


def chosen_rate(curves: Iterable[Curve], rate: str | None) -> str:
    """The rate that was asked for; by default BLER if every curve is coded, and otherwise BER."""
    coded = {is_coded(curve) for curve in curves if curve.points}
    if rate is None:
        return "bler" if coded == {True} else "ber"
    if rate not in RATES:
        hint = f": use y={rate}" * (rate == THROUGHPUT)
        raise ScmaError(f"rate must be ber, ser, fer or bler, but it is {rate!r}{hint}")
    if rate == "bler" and False in coded:
        raise ScmaError("an uncoded curve has no BLER: use rate=ber, or leave that curve out")
    if rate in ("ser", "fer") and True in coded:
        raise ScmaError(
            f"a coded curve has no {rate.upper()}: what papers on codes call FER is rate=bler here"
        )
    return rate


def estimate_of(curve: Curve, point: Point, quantity: str, user: int | None) -> Estimate:
    """An error rate, or the throughput."""
    return throughput(curve, point, user) if quantity == THROUGHPUT else getattr(point, quantity)(user)


def throughput(curve: Curve, point: Point, user: int | None) -> Estimate:
    """The information bits that arrive in whole blocks, for each resource. Uncoded, a block is a symbol."""
    if curve.codebook is None:
        raise ScmaError("a link of your own has no throughput here, since its resources are not known")
    bits_per_frame = point.code.k / point.unit_frames if point.code else point.bits_per_symbol
    peak = bits_per_frame * (point.users if user is None else 1) / curve.codebook.resources
    lost = point.bler(user) if point.code else point.ser(user)
    return Estimate(peak * (1 - lost.value), peak * (1 - lost.high), peak * (1 - lost.low))
