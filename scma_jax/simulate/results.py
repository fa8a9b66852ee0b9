"""What a simulation has counted, and the error rates that follow."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from jaxtyping import Float

from scma_jax.codebook import Codebook
from scma_jax.errors import check_range
from scma_jax.simulate.importance import Bias
from scma_jax.simulate.intervals import Estimate, rate_estimate

LEAST_EFFECTIVE_SAMPLES = 50
LEAST_TRUSTED_BER = 1e-30


class Unit(IntEnum):
    """What is counted as wrong. A frame is wrong if any of its bits is."""

    BIT = 0
    SYMBOL = 1
    FRAME = 2


@dataclass(frozen=True, eq=False)
class Point:
    """One Eb/N0 of a curve. Users are counted from 0, and `user=None` means all of them together."""

    ebn0_db: float
    bits_per_symbol: int
    sums: Float[np.ndarray, "3 units users_and_all"]
    """Σx, Σwx and Σ(wx)² over the frames, for errors x and weights w. float64 counts exactly to 2^53."""
    frames: int = 0
    seconds: float = 0.0
    """Time spent simulating, without compilation."""
    bias: Bias | None = None
    """None in plain sampling."""
    largest_weight: float | None = None
    stopped_by: str | None = None
    """The limit that ended the point, or None while it is unfinished."""

    @property
    def users(self) -> int:
        return self.sums.shape[-1] - 1

    @property
    def bits(self) -> int:
        return self.frames * self.users * self.bits_per_symbol

    @property
    def bit_errors(self) -> int:
        return self.errors(Unit.BIT)

    def errors(self, unit: Unit, user: int | None = None) -> int:
        """How many errors were seen. In importance sampling they are among biased frames."""
        return int(self.sums[0, unit, self._column(user)])

    def rate(self, unit: Unit, user: int | None = None) -> Estimate:
        symbols = self.users if user is None else 1
        per_frame = {Unit.BIT: symbols * self.bits_per_symbol, Unit.SYMBOL: symbols, Unit.FRAME: 1}[unit]
        _, total, squares = self.sums[:, unit, self._column(user)].tolist()
        return rate_estimate(total if squares else 0.0, squares, self.frames, per_frame, self.largest_weight)

    def ber(self, user: int | None = None) -> Estimate:
        return self.rate(Unit.BIT, user)

    def ser(self, user: int | None = None) -> Estimate:
        return self.rate(Unit.SYMBOL, user)

    def fer(self, user: int | None = None) -> Estimate:
        return self.rate(Unit.FRAME, user)

    def effective_samples(self, user: int | None = None) -> float:
        """(Σwx)² / Σ(wx)²: how many equally weighted error frames would say as much about the BER."""
        _, total, squares = self.sums[:, Unit.BIT, self._column(user)].tolist()
        return total**2 / squares if squares else 0.0

    def warning(self, user: int | None = None) -> str | None:
        """Why an importance-sampled BER and its interval cannot be trusted, if they cannot."""
        if self.bias is None:
            return None
        if 0 < self.ber(user).value < LEAST_TRUSTED_BER:
            return f"a BER below {LEAST_TRUSTED_BER:g} is past the range of float32"
        if self.effective_samples(user) < LEAST_EFFECTIVE_SAMPLES:
            return f"the effective sample size is below {LEAST_EFFECTIVE_SAMPLES}: simulate more frames"
        return None

    def _column(self, user: int | None) -> int:
        if user is None:
            return -1
        check_range("user", user, 0, self.users - 1, whole=True)
        return user


@dataclass(frozen=True, eq=False)
class Curve:
    """One codebook's points, in rising Eb/N0."""

    codebook: Codebook
    points: tuple[Point, ...]
    chunk_frames: int
    """With the seed, this fixes the frames that are drawn."""
    experiment: tuple[object, ...] | None = None
    """What `simulate_ber` checks before it resumes the curve; None skips the check."""
