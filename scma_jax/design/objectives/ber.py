"""The lowest BER: basin hopping on the union bound, fine-tuning through the MPA, and simulated finals."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import logsumexp
from jaxtyping import Array, Float, Int

from scma_jax.codebook import FactorGraph
from scma_jax.design.basin_hopping import basin_hopping, polish
from scma_jax.design.budget import MODELLED_TIER, Leader
from scma_jax.design.descent import Descent, Watched
from scma_jax.design.families import Family, Vectors
from scma_jax.design.finals import Finals
from scma_jax.design.losses import TINY, EventSet, Scalar, resource_squares
from scma_jax.design.objectives.base import Objective, Search
from scma_jax.design.result import Design
from scma_jax.design.tuning import OperatingPoint, tune
from scma_jax.detect import Mpa
from scma_jax.errors import ScmaError, check_range
from scma_jax.link import Channel, ChannelModel, Link, as_channel
from scma_jax.metrics.bounds import pairwise_error
from scma_jax.metrics.channels import bounded_channel
from scma_jax.metrics.events import few_user_events
from scma_jax.metrics.spectrum import event_weights
from scma_jax.simulate import StopRule, simulate_ber

_HOPPING_TIME, _FINALS_TIME, _TIME_TO_SIMULATE_A_TUNED_ONE = 0.4, 0.6, 0.05
_MOST_FRAMES = 10**8
_FADING_NODES = 3
_FEW_USER_LIMIT = 2**16


@dataclass(frozen=True)
class LowestBer(Objective):
    """The objective of the lowest uncoded BER under the MPA at one operating point.

    Args:
        ebn0_db: the operating point.
        channel: `Awgn()` or the downlink `Rayleigh()`, which have a union bound; or the name, which is kept.
        iterations: of the MPA.
    """

    ebn0_db: float
    channel: Channel | str = "awgn"
    iterations: int = 10
    penalty_weight: ClassVar[float] = 16.0

    def __post_init__(self) -> None:
        try:
            object.__setattr__(self, "channel", bounded_channel(self.channel))
        except ScmaError as error:
            raise ScmaError(f"a BER design needs a bound: {error}") from error
        check_range("ebn0", self.ebn0_db, -10, 50)
        check_range("iterations", self.iterations, 1, 100, whole=True)

    @cached_property
    def link(self) -> ChannelModel:
        """The channel as an object."""
        return as_channel(self.channel)

    @property
    def aim(self) -> str:
        return f"lowest BER at {self.ebn0_db:g} dB in {self.channel}"

    def check(self, graph: FactorGraph) -> None:
        """Both channels fit every graph."""

    def loss(self, family: Family, squares: Array, events: EventSet, sharpness: Scalar) -> Float[Array, ""]:
        """The logarithm of the union bound."""
        return logsumexp(self._log_pairwise_error(squares, family.problem.size), b=events.bit_errors)

    def watched(self, family: Family, vectors: Vectors, rows: np.ndarray, labels: np.ndarray) -> Watched:
        """In fading, the events of few users count however far they lie. The labels are improved."""
        counted, users = np.ones(len(rows)), family.graph.users
        if self.channel == "rayleigh":
            few, most = _few_user_events(family)
            # Repeats stay in the list with no weight, so that its shape does not change.
            counted = np.append(np.count_nonzero(rows, axis=1) > most, np.ones(len(few)))
            rows = np.concatenate([rows, few])
        events = EventSet.of(family, rows, counted)
        probabilities = np.asarray(self._relative_probabilities(family, vectors, events), float)
        labels = family.relabelled(rows, probabilities, labels)
        _, bits = event_weights([family.differences] * users, rows, labels)
        weights = counted * bits / (users * math.log2(family.problem.size))
        return Watched(rows, events._replace(bit_errors=jnp.asarray(weights, jnp.float32)), labels)

    def rated(self, descent: Descent) -> tuple[Leader, float]:
        leader = descent.family.leader(descent.point, descent.med, descent.unpenalised, MODELLED_TIER)
        return leader, math.exp(descent.unpenalised)

    def design(self, search: Search) -> Design:
        family, budget, effort = search.family, search.budget, search.ber_effort
        rng = np.random.default_rng(search.seed)
        pool = basin_hopping(family, self, search.effort, search.start, rng, budget, _HOPPING_TIME)
        simulation = partial(
            simulate_ber,
            ebn0_db=self.ebn0_db,
            channel=self.link,
            detector=Mpa(iterations=self.iterations),
            sampling="importance",
            seed=search.seed,
        )
        stop = StopRule(errors=None, frames=_MOST_FRAMES, precision=effort.precision)
        finals = Finals(family, budget, simulation, stop, "ber")
        # A search that continues has its earlier winner to beat.
        earlier = budget.leader if budget.leader and budget.leader.tier > MODELLED_TIER else None
        for point in (search.start, family.point_of(earlier)):
            if point is not None:
                finals.enter(point, budget.left(_FINALS_TIME), _HOPPING_TIME)
        for place, descent in enumerate(pool[: effort.candidates]):
            if not finals.open or (place and budget.spent(_FINALS_TIME)):
                break
            polish(descent, budget, _FINALS_TIME)
            done = _HOPPING_TIME + (_FINALS_TIME - _HOPPING_TIME) * place / effort.candidates
            finals.enter(descent.point, budget.left(_FINALS_TIME), done)
        self._tune_the_best(search, finals)
        leader, ber = finals.winner()
        return replace(
            Design.measure(family.problem, leader.codebook, budget, leader.parameters), simulated_ber=ber
        )

    def _tune_the_best(self, search: Search, finals: Finals) -> None:
        effort, budget = search.ber_effort, search.budget
        promising = finals.ranking[: effort.tuned if effort.steps else 0]
        where = OperatingPoint(Link(self.link), self.ebn0_db, self.iterations)
        for place, (leader, point, _) in enumerate(promising):
            end = _FINALS_TIME + (1 - _FINALS_TIME) * (place + 1) / len(promising)
            tuned_by = end - _TIME_TO_SIMULATE_A_TUNED_ONE
            if not budget.spent(tuned_by):
                key = jax.random.fold_in(jax.random.key(search.seed), place)
                tuned = tune(search.family, where, point, leader.med, effort.steps, key, budget, tuned_by)
                finals.enter(tuned, budget.left(end), tuned_by)

    @partial(jax.jit, static_argnums=(0, 1))
    def _relative_probabilities(self, family: Family, vectors: Array, events: EventSet) -> Float[Array, " N"]:
        logs = self._log_pairwise_error(resource_squares(vectors, events), family.problem.size)
        return events.bit_errors * jnp.exp(logs - logs.max())

    def _log_pairwise_error(self, squares: Float[Array, "K N"], size: int) -> Float[Array, " N"]:
        n0 = 10 ** (-self.ebn0_db / 10) / math.log2(size)
        if self.channel == "rayleigh":
            return jnp.log(pairwise_error(squares, n0, "rayleigh", _FADING_NODES) + TINY**3)
        # Q(x) ≤ 2·φ(x) / (x + sqrt(x² + 8/π)) is within 7%, and its logarithm does not underflow.
        x_squared = sum(squares) / (2 * n0) + TINY
        spread = jnp.sqrt(x_squared) + jnp.sqrt(x_squared + 8 / math.pi)
        return -x_squared / 2 - jnp.log(spread * math.sqrt(math.pi / 2))


@lru_cache(maxsize=4)
def _few_user_events(family: Family) -> tuple[Int[np.ndarray, "N J"], int]:
    return few_user_events([len(family.differences.values)] * family.graph.users, _FEW_USER_LIMIT)
