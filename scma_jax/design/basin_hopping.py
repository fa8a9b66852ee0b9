"""The global search: many starts, then hops from the best, with effort halved away from the laggards."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scma_jax.design.descent import Descent
from scma_jax.design.families import Family, Point
from scma_jax.design.moves import hop, random_start
from scma_jax.design.problem import Budget
from scma_jax.errors import check_range

RUNGS = ((16, 16), (16, 20, 30, 30), (80, 80, 300, 300))
"""The sharpness of each run of a descent. After a rung, only the better descents go on."""
SOFTEST = 7.0
"""Two runs at a random sharpness from this up to the first rung's come first: sizes differ in what suits."""
PROMOTED = 0.4
POLISH = (300, 1000, 1000, 3000, 3000, 10000, 10000)
LINEAGES = (16, 8, 4, 2)
"""How many of the best candidates are hopped from, in each quarter of the hops."""
_SAME_LOSS = 1e-4


@dataclass
class Effort:
    starts: int = 100
    hops: int = 500
    events: int | None = None
    """How many of the closest error events a descent watches; by default 1024 to 4096, by size."""

    def __post_init__(self) -> None:
        check_range("starts", self.starts, 1, 10**7, whole=True)
        check_range("hops", self.hops, 0, 10**7, whole=True)
        if self.events is not None:
            check_range("events", self.events, 16, 2**18, whole=True)


def basin_hopping(
    family: Family,
    effort: Effort,
    start: Point | None,
    rng: np.random.Generator,
    budget: Budget,
    time_share: float,
) -> list[Descent]:
    """Local optima, the best first. A given `start` takes the place of the random ones."""
    search = _Search(family, effort.events or _default_events(family), rng, budget)
    if start is not None:
        # A soft loss may lead out of the start's basin, so a sharp descent keeps that one too.
        sharp = Descent(family, start, search.events)
        sharp.advance(RUNGS[-1])
        search.add(sharp, "start")
        search.add(search.descend(start, None), "start")
    else:
        scores: list[list[float]] = [[] for _ in RUNGS]
        for _ in range(effort.starts):
            search.add(search.descend(random_start(family, rng), scores), "start")
            if budget.spent(time_share * (0.4 if effort.hops else 1)):
                break

    scores = [[] for _ in RUNGS]
    for quarter, lineages in enumerate(LINEAGES, 1):
        for turn in range(quarter - 1, effort.hops, len(LINEAGES)):
            if budget.spent(time_share * (0.4 + 0.6 * quarter / len(LINEAGES))):
                break
            parent = search.pool[turn // len(LINEAGES) % min(lineages, len(search.pool))]
            search.add(search.descend(hop(family, parent.point, parent.med, rng), scores), "hop", parent)
    return search.pool


def polish(descent: Descent, budget: Budget) -> None:
    """Sharpen the loss, and raise the penalty for as long as a constraint is missed."""
    for _ in range(4):
        for sharpness in POLISH:
            descent.advance([sharpness], iterations=200)
        if budget.stopped or not descent.family.problem.shortfall(descent.family.codebook(descent.point)):
            return
        descent.penalty_weight *= 8
        descent.advance(RUNGS[1])


def _default_events(family: Family) -> int:
    bits = family.graph.users * math.log2(family.problem.size)
    if family.structure == "free" or bits > 20:
        return 4096
    return 1024 if bits <= 12 else 2048


class _Search:
    def __init__(self, family: Family, events: int, rng: np.random.Generator, budget: Budget) -> None:
        self.family, self.events, self.rng, self.budget = family, events, rng, budget
        self.pool: list[Descent] = []
        self.descents = 0
        self._recorded: tuple[Descent | None, bool] = (None, False)

    def descend(self, point: Point, scores: Sequence[list[float]] | None) -> Descent | None:
        """Asynchronous successive halving: give up unless among the best seen at this rung."""
        descent = Descent(self.family, point, self.events, 0.9 * self.pool[0].reach if self.pool else None)
        descent.advance([self.rng.uniform(SOFTEST, RUNGS[0][0])] * 2)
        for rung, sharpnesses in enumerate(RUNGS):
            descent.advance(sharpnesses)
            if scores is not None and rung < len(RUNGS) - 1:
                place = bisect.bisect(scores[rung], descent.loss)
                scores[rung].insert(place, descent.loss)
                if place > PROMOTED * len(scores[rung]):
                    return None
        return descent

    def add(self, child: Descent | None, stage: str, parent: Descent | None = None) -> None:
        """A child replaces only its own parent, so that one basin cannot fill the pool."""
        self.descents += 1
        if child and (parent is None or child.loss < parent.loss):
            others = [other for other in self.pool if other is not parent]
            if not others or min(abs(other.loss - child.loss) for other in others) > _SAME_LOSS:
                self.pool = sorted([*others, child], key=lambda descent: descent.loss)[: LINEAGES[0]]
        best, problem = self.pool[0], self.family.problem
        if self._recorded[0] is not best:
            self._recorded = (best, not problem.shortfall(self.family.codebook(best.point)))
        med = best.med if self._recorded[1] else math.nan
        self.budget.record(
            stage, 0, self.descents, med, math.exp(best.objective) if problem.ber else math.nan
        )
