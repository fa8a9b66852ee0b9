"""The lowest BLER: a population descends a model of it, and simulated finals pick the winner."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import ClassVar

import jax
import numpy as np

from scma_jax.codebook import FactorGraph
from scma_jax.coding import Code
from scma_jax.design.bler_model import BlerModel
from scma_jax.design.budget import MODELLED_TIER, POLISHED_TIER, Budget, Leader, OutOfTime
from scma_jax.design.code_model import gives_llrs, measure_code
from scma_jax.design.coded_descent import Candidate, CodedDescent
from scma_jax.design.efforts import BlerEffort
from scma_jax.design.families import Family, PaperFamily, Point
from scma_jax.design.finals import Finals
from scma_jax.design.moves import hop, random_start
from scma_jax.design.objectives.base import Objective, Search
from scma_jax.design.result import Design, SimulatedBler
from scma_jax.detect import Mpa
from scma_jax.errors import ScmaError, ScmaWarning, check_range
from scma_jax.link import Awgn, Channel, ChannelModel, Link
from scma_jax.metrics import exact_med
from scma_jax.rates import RateCurve
from scma_jax.rates.frames import check_modelled
from scma_jax.simulate import StopRule, simulate_ber

_NOTES = "bler"
_EXPLORING_RATE, _POLISHING_RATE = 0.2, 0.02
"""Adam's first step, relative to the typical size of a variable."""
_EXPLORING_TIME, _POLISHING_TIME = 0.55, 0.75
_SURVIVING_SHARE, _RELABELLED_SHARE = 0.25, 0.3
_FIRST_GAP_TO_SHANNON_DB = 4.0
_DB_PER_VIOLATION = 20.0
_SHAKE = 0.5
_MOST_SIMULATED = 10
"""Times the blocks that the precision would need at the target, should the model be too pessimistic."""


@dataclass(frozen=True)
class LowestBler(Objective):
    """The objective of the lowest BLER under the MPA, near the Eb/N0 at which it is `target`.

    Args:
        code: each user's channel code.
        channel: an object or a name. One that the model does not hold for is refused with the reason.
        passes: outer iterations between detector and decoder, up to 10.
        iterations: of the MPA.
        target: the BLER, from 1e-4 to 0.3. The search finds its Eb/N0 by itself.
    """

    code: Code
    channel: Channel | str = field(default_factory=Awgn)
    passes: int = 1
    iterations: int = 10
    target: float = 0.01
    usual_structure: ClassVar[str] = "free"

    def __post_init__(self) -> None:
        if self.link.code is None:
            raise ScmaError("a BLER design needs a code, such as NrLdpc(256, 512)")
        check_modelled(self.link, "the model of a BLER design")
        check_range("passes", self.passes, 1, 10, whole=True)
        check_range("iterations", self.iterations, 1, 100, whole=True)
        check_range("bler.target", self.target, 1e-4, 0.3)
        if self.passes > 1 and not gives_llrs(self.link.code):
            raise ScmaError(
                "the model of a later pass needs the decoder's LLRs, and this one gives none: use passes=1, "
                "or for a polar code code.decoder=scan"
            )

    @cached_property
    def link(self) -> Link:
        return Link.of(self.channel, code=self.code)

    @property
    def code_rate(self) -> float:
        return self.link.code_rate

    @property
    def model(self) -> ChannelModel:
        """The channel as an object."""
        return self.link.channel

    @property
    def aim(self) -> str:
        channel, code = self.link.settings()["channel"]["name"], f"({self.code.k}, {self.code.n}) code"
        passes = f"{self.passes} pass{'es' * (self.passes > 1)}"
        return f"lowest BLER near {self.target:g} in {channel}, {code}, {passes}"

    def check(self, graph: FactorGraph) -> None:
        self.model.amplitudes(graph.users)
        self.model.frames_per_draw(graph)

    def design(self, search: Search) -> Design:
        """A stage follows from the seed and the one before, so a continued search ends as an unbroken one."""
        family, budget, effort = search.family, search.budget, search.bler_effort
        evolution = _Evolution(
            family,
            BlerModel(self.link, self.passes, self.iterations, self.target),
            effort,
            search.seed,
            budget,
        )
        finalists = evolution.finalists(search.start)
        ebn0_db = round(finalists[0].ebn0_db, 2)
        points = [candidate.point for candidate in finalists] + ([search.start] if search.start else [])
        finals = self._finals(search, ebn0_db, evolution.compile_seconds)
        for place, point in enumerate(points):
            left, done = budget.left(), _POLISHING_TIME + (1 - _POLISHING_TIME) * place / len(points)
            finals.enter(point, left and left / (len(points) - place), done)
        leader, bler = finals.winner()
        design = Design.measure(family.problem, leader.codebook, budget, leader.parameters)
        return replace(design, simulated_bler=SimulatedBler(ebn0_db, bler) if bler else None)

    def _finals(self, search: Search, ebn0_db: float, compile_seconds: float) -> Finals:
        family, precision = search.family, search.bler_effort.precision
        blocks = _MOST_SIMULATED * (2 / precision) ** 2 / self.target
        frames = math.ceil(blocks / family.graph.users * self.code.n / math.log2(family.problem.size))
        simulation = partial(
            simulate_ber,
            ebn0_db=ebn0_db,
            channel=self.channel,
            detector=Mpa(iterations=self.iterations),
            code=self.code,
            passes=self.passes,
            seed=search.seed,
        )
        stop = StopRule(errors=None, frames=frames, precision=precision)
        return Finals(family, search.budget, simulation, stop, "bler", compile_seconds)


@dataclass
class _Evolution:
    family: Family
    model: BlerModel
    effort: BlerEffort
    seed: int
    budget: Budget
    compile_seconds: float = 0.0
    """How long the decoder took to compile and be measured: a gauge of the other programs on this machine."""

    def finalists(self, start: Point | None) -> list[Candidate]:
        """The best few after all generations and the polish. The budget has a leader by then."""
        budget, effort = self.budget, self.effort
        done, population = _restored(budget)
        for generation in range(done, effort.generations):
            if population and budget.spent(_EXPLORING_TIME):
                break
            rng = np.random.default_rng([self.seed, generation])
            members = self.offspring(population, rng) if population else self.founders(start, rng)
            population = self.descend(members, generation, population)
        finalists = population[: effort.candidates]
        if done <= effort.generations and effort.polish and not budget.spent(_POLISHING_TIME):
            finalists = self.descend(finalists, effort.generations, finalists)[: effort.candidates]
        return finalists

    @cached_property
    def descent(self) -> CodedDescent:
        """Raises `OutOfTime` unless there is time to measure the decoder and then to compile the descent."""
        budget, began = self.budget, self.budget.elapsed
        if budget.spent():
            raise OutOfTime
        budget.report("measuring the decoder", 0)
        assert self.model.link.code
        decoder = measure_code(self.model.link.code, budget.check)
        self.compile_seconds = budget.elapsed - began
        if budget.spent(needing=self.compile_seconds):
            raise OutOfTime
        budget.report("compiling the descent", 0)
        return CodedDescent(self.family, self.model, decoder, self.effort.starts)

    def founders(self, start: Point | None, rng: np.random.Generator) -> list[Candidate]:
        family, link = self.family, self.model.link
        if start is None:
            points = [random_start(family, rng) for _ in range(self.effort.starts)]
        else:
            points = [start, *(self._moved(start, rng) for _ in range(self.effort.starts - 1))]
        limits = RateCurve(family.codebook(points[0]), link.channel, link.code_rate, ())
        return [Candidate(point, limits.shannon_ebn0_db + _FIRST_GAP_TO_SHANNON_DB) for point in points]

    def offspring(self, ranked: list[Candidate], rng: np.random.Generator) -> list[Candidate]:
        survivors = ranked[: math.ceil(_SURVIVING_SHARE * self.effort.starts)]
        parents = [survivors[place % len(survivors)] for place in range(self.effort.starts - len(survivors))]
        return survivors + [parent._replace(point=self._moved(parent.point, rng)) for parent in parents]

    def _moved(self, point: Point, rng: np.random.Generator) -> Point:
        """A hop, or a swap of two labels for one user or more. No gradient leads to other labels."""
        if isinstance(self.family, PaperFamily) or rng.random() > _RELABELLED_SHARE:
            return hop(self.family, point, _SHAKE, rng)
        labels = point.labels.copy()
        for user in rng.permutation(len(labels))[: rng.geometric(0.5)]:
            pair = rng.choice(labels.shape[1], 2, replace=False)
            labels[user, pair] = labels[user, pair[::-1]]
        return point._replace(labels=labels)

    def descend(self, members: list[Candidate], generation: int, earlier: list[Candidate]) -> list[Candidate]:
        """A generation, or after the last the polish; best first. If cut short, `earlier` still count."""
        budget, effort = self.budget, self.effort
        stage, tier, steps, rate, share = (
            ("generation", MODELLED_TIER, effort.steps, _EXPLORING_RATE, _EXPLORING_TIME)
            if generation < effort.generations
            else ("polish", POLISHED_TIER, effort.polish, _POLISHING_RATE, _POLISHING_TIME)
        )
        try:
            descent = self.descent
        except OutOfTime:
            return earlier or self._undescended(members[0])
        key = jax.random.fold_in(jax.random.key(self.seed), generation)
        finished: list[Candidate] = []
        for candidate in descent.run(members, steps, rate, key, budget, share):
            if not finished or _cost(candidate) < _cost(finished[0]):
                leader = self._leader(candidate.point, _cost(candidate), tier)
                budget.offer(leader)
            finished = sorted([*finished, candidate], key=_cost)
            if len(finished) == len(members) and not budget.spent():
                budget.notes[_NOTES] = _notes(generation + 1, finished)
            self._report(generation, len(finished) / len(members), finished[0].ebn0_db)
            budget.record(stage, generation, len(finished), leader.med, ebn0_db=finished[0].ebn0_db)
        cut_short = len(finished) < len(members) or budget.spent()
        return sorted(finished + earlier, key=_cost) if cut_short else finished

    def _undescended(self, first: Candidate) -> list[Candidate]:
        """There must be something to return, and the user must know what it is."""
        if not self.budget.stopped:
            message = "the time ran out before the first descent, so the design is its start: raise seconds"
            warnings.warn(message, ScmaWarning, stacklevel=2)
        leader = self._leader(first.point, math.inf, 0)
        self.budget.offer(leader)
        self.budget.record("start", 0, 0, leader.med)
        return [first]

    def _report(self, generation: int, finished: float, ebn0_db: float) -> None:
        generations = self.effort.generations
        marks = [0, generations, generations + 1], [0, _EXPLORING_TIME, _POLISHING_TIME]
        stage = f"generation {generation + 1}" if generation < generations else "polish"
        self.budget.report(
            f"{stage}: the model needs {ebn0_db:.2f} dB", float(np.interp(generation + finished, *marks))
        )

    def _leader(self, point: Point, cost: float, tier: int) -> Leader:
        return self.family.leader(point, exact_med(self.family.codebook(point)).distance, cost, tier)


def _cost(candidate: Candidate) -> float:
    return candidate.ebn0_db + _DB_PER_VIOLATION * candidate.violation


def _notes(done: int, population: list[Candidate]) -> dict[str, object]:
    return {"done": done, "population": [[*member.point, *member[1:]] for member in population]}


def _restored(budget: Budget) -> tuple[int, list[Candidate]]:
    notes = budget.resumed.get(_NOTES, {"done": 0, "population": []})
    return notes["done"], [Candidate(Point(*row[:2]), *row[2:]) for row in notes["population"]]
