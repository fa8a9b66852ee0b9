"""Adam on the BLER model, for many codebooks side by side. Each finds its own operating point as it goes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax
from jax.sharding import PartitionSpec
from jaxtyping import Array, Float, PRNGKeyArray

from scma_jax.design.bler_model import (
    BlerModel,
    Moments,
    NormalApproximation,
    information_gap,
    normal_approximation,
)
from scma_jax.design.budget import Budget
from scma_jax.design.code_model import CodeModel
from scma_jax.design.families import Family, PaperFamily, Point, Variables
from scma_jax.design.losses import EventSet, soft_violation
from scma_jax.metrics.events import closest_events
from scma_jax.simulate.devices import DEVICE_AXIS, device_mesh
from scma_jax.xla.compiler import compile_for_speed
from scma_jax.xla.host import on_host

FRAMES = 240
STEPS_PER_CALL = 25
EBN0_RANGE_DB = (-30.0, 40.0)
_MEMORY = 0.8
"""One batch gives I_j no better than one block does, so the users are weighed by a running mean."""
_STABLE_RATE = 0.012
"""With longer steps, or more momentum, that lag sets the users' powers swinging: weigh them more evenly."""
_BITS_PER_DB = 0.08
"""About how fast information grows with Eb/N0 at a code's threshold."""
_TRACKING = 0.03
_PENALTY_WEIGHT, _PENALTY_SHARPNESS = 0.5, 200.0
_WATCHED_EVENTS = 512
_ACCELERATOR_ENTRIES = 2**26
_DIRECTION = optax.chain(
    optax.zero_nans(), optax.clip_by_global_norm(1.0), optax.scale_by_adam(b1=0.5, b2=0.99)
)


class Candidate(NamedTuple):
    point: Point
    ebn0_db: float
    """Where the model puts the target BLER."""
    violation: float = 0.0
    """Of the constraints, as the logarithm of an energy ratio."""


class _Walker(NamedTuple):
    point: Point
    ebn0_db: Float[Array, ""]
    moments: Float[Array, "passes 2 J"]
    optimiser: optax.OptState


class CodedDescent:
    """The compiled steps, for as many candidates at once as suit the devices."""

    def __init__(self, family: Family, model: BlerModel, decoder: CodeModel, candidates: int) -> None:
        self.family, self.model, self.decoder = family, model, decoder
        entries = sum(family.problem.size ** len(users) for users in family.graph.users_of)
        # On a CPU one candidate's tables already fill the cache.
        fitting = 1 if jax.default_backend() == "cpu" else _ACCELERATOR_ENTRIES // (entries * FRAMES)
        self.width = jax.device_count() * max(1, min(fitting, -(-candidates // jax.device_count())))
        self._compiled: jax.stages.Compiled | None = None

    def run(
        self,
        candidates: Sequence[Candidate],
        steps: int,
        rate: float,
        key: PRNGKeyArray,
        budget: Budget,
        share: float,
    ) -> Iterator[Candidate]:
        """Descend with a step that falls from `rate` to zero. All meet the same frames, so they rank sharply.

        Once `share` of the budget is spent, the candidates that were not reached are left out.
        """
        calls = -(-steps // STEPS_PER_CALL)
        schedule = rate * np.cos(np.linspace(0, np.pi / 2, calls * STEPS_PER_CALL, dtype=np.float32)) ** 2
        for first in range(0, len(candidates), self.width):
            if first and budget.spent(share):
                return
            yield from self._run_group(
                candidates[first : first + self.width], schedule.reshape(calls, -1), key, budget
            )

    def _run_group(
        self, group: Sequence[Candidate], schedule: np.ndarray, key: PRNGKeyArray, budget: Budget
    ) -> list[Candidate]:
        padded = [*group, *[group[0]] * (self.width - len(group))]
        walkers = jax.tree.map(lambda *leaves: np.stack(leaves), *map(self._walker, padded))
        readings = []
        for call, rates in enumerate(schedule):
            if call and budget.spent():
                break
            if budget.on_wait:
                budget.on_wait()
            arguments = walkers, self._watched(walkers.point.variables), self.decoder, key, call, rates
            if self._compiled is None:
                self._compiled = compile_for_speed(
                    _advance.lower(self.family, self.model, *arguments), jax.device_count()
                )
            walkers, reading = jax.device_get(self._compiled(*arguments))
            readings.append(reading)
        needed_db = np.mean(readings[len(readings) // 2 :], axis=0)[:, 0]
        return [
            Candidate(Point(variables, labels), float(ebn0_db), float(violation))
            for variables, labels, ebn0_db, violation in zip(
                *walkers.point, needed_db, reading[:, 1], strict=True
            )
        ][: len(group)]

    @on_host()
    def _walker(self, candidate: Candidate) -> _Walker:
        variables = np.asarray(self.family.rescaled(candidate.point.variables), np.float32)
        moments = jnp.zeros((self.model.passes, 2, self.family.graph.users), np.float32)
        point = Point(variables, candidate.point.labels.astype(np.int32))
        return _Walker(point, jnp.float32(candidate.ebn0_db), moments, _DIRECTION.init(variables))

    @on_host()
    def _watched(self, variables: np.ndarray) -> EventSet | None:
        """Each candidate's closest error events, which hold up the floor under the MED."""
        family = self.family
        if not family.problem.min_med:
            return None
        alphabets = [family.alphabets(family.vectors(own)) for own in variables]
        rows = [closest_events(family.graph, own, _WATCHED_EVENTS).rows for own in alphabets]
        events = [EventSet.of(family, own, np.ones(len(own))) for own in rows]
        return jax.tree.map(lambda *leaves: np.stack(leaves), *events)


@partial(jax.jit, static_argnums=(0, 1))
def _advance(
    family: Family,
    model: BlerModel,
    walkers: _Walker,
    events: EventSet | None,
    decoder: CodeModel,
    key: PRNGKeyArray,
    call: int,
    rates: Float[Array, " steps"],
) -> tuple[_Walker, Float[Array, "walkers 2"]]:
    """A step for each rate. Also gives the mean Eb/N0 that each walker needed, and its last violation."""

    def walk(walker: _Walker, events: EventSet | None) -> tuple[_Walker, Array]:
        numbers = call * len(rates) + jnp.arange(len(rates))
        step = partial(_step, family, model, events, decoder, key)
        needed_db: Array
        violations: Array
        walker, (needed_db, violations) = lax.scan(step, walker, (numbers, rates))
        return walker, jnp.stack([needed_db.mean(), violations[-1]])

    spread = PartitionSpec(DEVICE_AXIS)
    sharded = jax.shard_map(
        jax.vmap(walk), mesh=device_mesh(), in_specs=spread, out_specs=spread, check_vma=False
    )
    with jax.default_matmul_precision("highest"):
        return sharded(walkers, events)


def _step(
    family: Family,
    model: BlerModel,
    events: EventSet | None,
    decoder: CodeModel,
    key: PRNGKeyArray,
    walker: _Walker,
    setting: tuple[Array, Array],
) -> tuple[_Walker, tuple[Array, Array]]:
    number, rate = setting
    sharpness = 1 / (1 + rate / _STABLE_RATE)
    memory = jnp.minimum(_MEMORY, number / (number + 1))

    def smooth(index: int, batch: Moments) -> Moments:
        """The running mean's value, with the batch's gradient."""
        return batch + lax.stop_gradient(memory * (walker.moments[index] - batch))

    def loss(variables: Variables) -> tuple[Array, tuple[NormalApproximation, Array]]:
        codebook = family.traced_codebook(walker.point._replace(variables=variables))
        approximation = normal_approximation(
            model, decoder, codebook, walker.ebn0_db, jax.random.fold_in(key, number), FRAMES, smooth
        )
        violation = soft_violation(family, family.vectors(variables), _PENALTY_SHARPNESS, events)
        return information_gap(model, approximation, sharpness) + _PENALTY_WEIGHT * violation, (
            approximation,
            violation,
        )

    gradient, (approximation, violation) = jax.grad(loss, has_aux=True)(walker.point.variables)
    direction, optimiser = _DIRECTION.update(gradient, walker.optimiser)
    point = walker.point._replace(
        variables=family.rescaled(walker.point.variables - rate * _typical_size(family) * direction)
    )
    lacking_db = information_gap(model, approximation) / _BITS_PER_DB
    ebn0_db = jnp.clip(walker.ebn0_db + _TRACKING * lacking_db, *EBN0_RANGE_DB)
    return _Walker(point, ebn0_db, approximation.moments, optimiser), (walker.ebn0_db + lacking_db, violation)


def _typical_size(family: Family) -> float:
    """Of a variable: a user's energy of 1 is shared by the parts of its vectors, and a gene spans 0 to 1."""
    if isinstance(family, PaperFamily):
        return 0.1
    return (family.graph.users / (2 * len(family.graph.edges) * family.basis.shape[1])) ** 0.5
