"""95% intervals for error rates whose errors arrive several to a frame."""

from __future__ import annotations

from typing import NamedTuple

_TAIL = 0.025


class Estimate(NamedTuple):
    """A value with its 95% interval."""

    value: float
    low: float
    high: float

    @property
    def precision(self) -> float:
        """The interval's half-width relative to the value."""
        return (self.high - self.low) / (2 * self.value) if self.value else float("inf")


def rate_estimate(
    total: float, squares: float, frames: int, per_frame: int, largest_weight: float | None
) -> Estimate:
    """The rate total / (frames · per_frame), from the sum and the sum of squares of each frame's errors.

    Frames are independent, and their errors are not. So this is Clopper and Pearson's interval on counts
    divided by the burst size b = variance / binomial variance (the design effect; Korn and Graubard, 1998).
    With one trial a frame, b is 1 and the interval is exact.

    A few frames say little about b, so plain sampling (`largest_weight=None`) leans it towards the worst case
    with the weight of one error. With no errors it is the worst case: the bound on the frame error rate.
    """
    from scipy.special import betaincinv  # a tenth of a second that `import scma_jax` need not pay

    if frames == 0:
        return Estimate(0.0, 0.0, 1.0)
    trials = frames * per_frame
    if total == 0:
        return Estimate(0.0, 0.0, min(1.0, (largest_weight or 1) * float(betaincinv(1, frames, 1 - _TAIL))))
    rate = total / trials
    if rate >= 1:
        return Estimate(1.0, _TAIL ** (1 / frames) if largest_weight is None else 0.0, 1.0)
    spread, binomial_spread = max(squares - total**2 / frames, 0.0), total * (1 - rate)
    if largest_weight is None:
        burst = (spread + per_frame) / (binomial_spread + 1)
    else:
        burst = (spread or squares) / binomial_spread
    wrong, right = total / burst, (trials - total) / burst
    if right > 1e9 * (wrong + 1):
        # The Poisson limit; the beta quantile loses accuracy at such shapes.
        from scipy.special import gammaincinv

        low, high = gammaincinv([wrong, wrong + 1], [_TAIL, 1 - _TAIL]) / (wrong + right)
    else:
        low, high = betaincinv([wrong, wrong + 1], [right + 1, right], [_TAIL, 1 - _TAIL])
    return Estimate(rate, float(low), float(high))


def block_fading_estimate(
    total: float, squares: float, blocks: int, per_block: int, worst: float
) -> Estimate:
    """`rate_estimate` for coherence blocks, whose frames share their gains.

    Most errors lie in the few deepest fades, which a run may well have missed. So the upper limit allows for
    one more block with the `worst` rate, as Fay and Feuer (1997) do for a sum of weighted counts.
    """
    seen = rate_estimate(total, squares, blocks, per_block, None)
    if not 0 < seen.value < 1:
        return seen
    from scipy.special import gammaincinv

    unseen = worst * per_block
    mean, variance = total + unseen, max(squares - total**2 / blocks, 0.0) + unseen**2
    high = float(gammaincinv(mean**2 / variance, 1 - _TAIL)) * variance / mean / (blocks * per_block)
    return seen._replace(high=min(1.0, max(seen.high, high)))
