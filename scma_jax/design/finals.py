"""The finals of a BER or BLER design: a simulation of the whole link picks among the best candidates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from scma_jax.design.budget import SIMULATED_TIER, Budget, Leader, OutOfTime
from scma_jax.design.families import Family, Point
from scma_jax.metrics import exact_med
from scma_jax.simulate import Curve, Estimate, StopRule

_LEAST_SECONDS = 0.5
_ONLY_IF_STOPPED = 1e6
"""A share of the time that is never reached: a simulation keeps to its own `StopRule`."""


class Finalist(NamedTuple):
    leader: Leader
    point: Point
    error_rate: Estimate


@dataclass
class Finals:
    """All finalists meet the same random numbers, which sharpens the comparison."""

    family: Family
    budget: Budget
    simulate_ber: Callable[..., Curve]
    """With all its arguments given but the codebook, `stop`, `on_update` and `progress`."""
    stop: StopRule
    quantity: str
    """`ber` or `bler`."""
    compile_seconds: float = 0.0
    """About how long the link takes to compile. That cannot be cut short, so it is begun only in time."""
    ranking: list[Finalist] = field(default_factory=list)

    @property
    def open(self) -> bool:
        """Whether there is time for another simulation."""
        return not self.budget.spent(needing=0 if self.ranking else self.compile_seconds)

    def enter(self, point: Point, seconds: float | None, done: float) -> None:
        """Simulate the point, for at most `seconds`. `done` is the share of the search that is behind it."""
        budget, codebook = self.budget, self.family.codebook(point)
        if not self.open:
            return
        budget.report(f"simulating finalist {len(self.ranking) + 1}", done)
        try:
            (result,) = self.simulate_ber(
                codebook,
                stop=replace(self.stop, seconds=None if seconds is None else max(seconds, _LEAST_SECONDS)),
                on_update=lambda *_: budget.check(_ONLY_IF_STOPPED),
            ).points
        except OutOfTime:
            return
        budget.ran_out |= result.stopped_by == "seconds"
        rate: Estimate = getattr(result, self.quantity)()
        # The interval's upper end, so that a simulation cut short cannot win by luck.
        leader = self.family.leader(point, exact_med(codebook).distance, rate.high, SIMULATED_TIER)
        self.ranking.append(Finalist(leader, point, rate))
        self.ranking.sort(key=lambda finalist: finalist.leader.rank)
        budget.offer(leader)
        reading = {"ebn0_db": result.ebn0_db, self.quantity: rate.value}
        budget.record("simulate", 0, len(self.ranking), leader.med, **reading)

    def winner(self) -> tuple[Leader, Estimate | None]:
        """What is saved wins if nothing was simulated, or if only it meets the constraints."""
        saved = self.budget.leader
        assert saved
        if self.ranking and self.ranking[0].leader.shortfall <= saved.shortfall:
            return self.ranking[0].leader, self.ranking[0].error_rate
        return saved, None
