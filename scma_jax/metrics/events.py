"""The closest error events, listed without visiting all pairs of superimposed codewords.

An event picks one difference per user, not all zero. Its squared distance is a sum of one term per
resource, so resources are joined one at a time and a partial event is dropped once it passes a bound.
The number of survivors depends on the data, which is why this is NumPy and not JAX.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from scma_jax.codebook import FactorGraph
from scma_jax.errors import ScmaError

MAX_TABLE = 2**28
"""Combinations of differences on one resource."""
MAX_KEPT = 2**25
"""Combinations within the bound, over all resources; these are held in memory."""
MAX_VISITED = 2**30
"""Partial events visited in one search."""

_CHUNK = 2**15
_COST_LEVELS = 32
_GROWTH = 1.4
_SLACK = 1e-11

Alphabets = Sequence[Complex[np.ndarray, "D K"]]
Choices = dict[int, Int[np.ndarray, " n"]]


class Events(NamedTuple):
    """Events by rising distance. Each stands for its negative too, which is left out."""

    rows: Int[np.ndarray, "N J"]
    """The row of each user's differences."""
    squared_distances: Float[np.ndarray, " N"]


def closest_events(
    graph: FactorGraph, alphabets: Alphabets, count: int, guess: float | None = None
) -> Events:
    """The `count` closest events, or all if there are fewer. Ties at the far end are cut arbitrarily.

    `alphabets` holds each user's `Differences.values`. `guess`, the expected squared distance of the last
    event, only affects the time taken.
    """
    _check_tables(graph, alphabets)
    farthest = float(np.sum(sum(np.abs(values).max(axis=0) for values in alphabets) ** 2))
    bound = max(guess or _volume_estimate(graph, alphabets, count), _SLACK)
    # The events of one user alone are known at once, and cap the distance that has to be searched.
    alone = np.sort(np.concatenate([np.sum(np.abs(values[1::2]) ** 2, axis=1) for values in alphabets]))
    enough = (alone[count - 1] if count <= len(alone) else farthest) + _SLACK
    search = _Search(graph, alphabets, count)
    while True:
        events = search.run(min(bound, enough))
        if len(events.rows) == count or bound >= enough:
            return events
        bound *= _GROWTH


def few_user_events(sizes: Sequence[int], limit: int) -> tuple[Int[np.ndarray, "N J"], int]:
    """Every event of one user, and of two if those number at most `limit`; and that count of users."""
    most = 2 if sum(a * b for a, b in itertools.combinations(sizes, 2)) // 2 <= limit else 1
    blocks = []
    for erring in range(1, most + 1):
        for users in itertools.combinations(range(len(sizes)), erring):
            grids = np.meshgrid(*(np.arange(1, sizes[j], 2 if j == users[0] else 1) for j in users))
            blocks.append(np.zeros((grids[0].size, len(sizes)), int))
            blocks[-1][:, users] = np.stack([grid.ravel() for grid in grids], axis=1)
    return np.concatenate(blocks), most


def event_differences(alphabets: Alphabets, rows: Int[np.ndarray, "N J"]) -> Complex[np.ndarray, "N K"]:
    """The difference between the two superimposed codewords of each event."""
    return np.asarray(sum(values[row] for values, row in zip(alphabets, rows.T, strict=True)))


def _check_tables(graph: FactorGraph, alphabets: Alphabets) -> None:
    for k, users in enumerate(graph.users_of):
        if math.prod(len(alphabets[j]) for j in users) > MAX_TABLE:
            raise _too_large(f"resource {k + 1} has more than {MAX_TABLE:,} combinations of differences")


def _too_large(cause: str) -> ScmaError:
    return ScmaError(f"too large for exact distances: {cause}; use the sampled MED, an upper estimate")


def _volume_estimate(graph: FactorGraph, alphabets: Alphabets, count: int) -> float:
    """The squared radius that would hold `count` events if they were spread like a Gaussian."""
    variances = np.asarray(sum(np.mean(np.abs(values) ** 2, axis=0) for values in alphabets))
    variances = variances[variances > 0]
    if not variances.size:
        return 0.0
    log_events = sum(math.log(len(values)) for values in alphabets)
    log_volume = math.log(2 * count) - log_events + math.lgamma(len(variances) + 1) + np.log(variances).sum()
    return math.exp(log_volume / len(variances))


def _join_order(graph: FactorGraph) -> list[int]:
    """Used resources, each bringing in as few new users as possible."""
    left = [k for k, users in enumerate(graph.users_of) if users]
    order: list[int] = []
    seen: set[int] = set()
    while left:
        order.append(min(left, key=lambda k: len(set(graph.users_of[k]) - seen)))
        left.remove(order[-1])
        seen.update(graph.users_of[order[-1]])
    return order


def _sums(terms: Sequence[Complex[np.ndarray, " D"]]) -> Complex[np.ndarray, " combinations"]:
    total = np.zeros(1, complex)
    for term in terms:
        total = np.add.outer(total, term).ravel()
    return total


def _small_sums(
    terms: Sequence[Complex[np.ndarray, " D"]], bound: float
) -> Iterator[tuple[Int[np.ndarray, " n"], Float[np.ndarray, " n"]]]:
    """Flat index and |sum|² of each choice of one value per term that has |sum|² below the bound."""
    half = (len(terms) + 1) // 2
    left, right = _sums(terms[:half]), _sums(terms[half:])
    # |u + v|² − |u|² as a matrix product sifts fastest; survivors are recomputed without its cancellation.
    left_rows = np.stack([2 * left.real, 2 * left.imag, np.ones(len(left))], axis=1)
    right_columns = np.stack([right.real, right.imag, np.abs(right) ** 2])
    room = (bound + _SLACK - np.abs(left) ** 2)[:, None]
    step = max(1, 4 * _CHUNK // len(right))
    for start in range(0, len(left), step):
        block = slice(start, start + step)
        flat = np.flatnonzero(left_rows[block] @ right_columns < room[block]) + start * len(right)
        sums = left[flat // len(right)] + right[flat % len(right)]
        yield flat, sums.real**2 + sums.imag**2


def _leads_positive(choices: Choices) -> tuple[Bool[np.ndarray, " n"], Bool[np.ndarray, " n"]]:
    """Whether the first non-zero choice is an odd row, and whether all are zero."""
    lead = np.zeros_like(next(iter(choices.values())))
    for rows in choices.values():
        lead = np.where(lead == 0, rows, lead)
    return lead % 2 == 1, lead == 0


class _Table:
    """One resource's combinations within the bound, sorted by the known users' rows and then by cost."""

    def __init__(
        self, known: dict[int, np.ndarray], new: dict[int, np.ndarray], bound: float, room: int
    ) -> None:
        self.known = {j: len(term) for j, term in known.items()}
        keys, new_shape = math.prod(self.known.values()), [len(term) for term in new.values()]
        parts, self.size = [], keys
        for part in _small_sums([*known.values(), *new.values()], bound):
            parts.append(part)
            self.size += len(part[0])
            if self.size > room:
                raise _too_large(f"more than {MAX_KEPT:,} combinations of differences are close")
        flat, costs = map(np.concatenate, zip(*parts, strict=True))
        key, rest = np.divmod(flat, math.prod(new_shape))
        self.levels = int(np.clip(4 * len(flat) // keys, 1, _COST_LEVELS))
        self.level_scale = self.levels / (bound + 4 * _SLACK)
        cell = key * self.levels + (costs * self.level_scale).astype(int)
        order = np.argsort(cell)
        self.costs = costs[order]
        self.choices = dict(zip(new, np.unravel_index(rest[order], new_shape), strict=True))
        self.starts = np.concatenate([[0], np.bincount(cell, minlength=keys * self.levels).cumsum()])

    def matches(self, choices: Choices, budget: Float[np.ndarray, " n"]) -> tuple[np.ndarray, np.ndarray]:
        """First entry and number of entries that agree with each partial event and may fit its budget."""
        key = np.zeros(len(budget), int)
        for j, size in self.known.items():
            key = key * size + choices[j]
        key *= self.levels
        first = self.starts[key]
        return first, self.starts[key + (budget * self.level_scale).astype(int) + 1] - first


class _Search:
    """A depth-first join in cache-sized chunks, whose bound tightens once `count` events are in hand."""

    def __init__(self, graph: FactorGraph, alphabets: Alphabets, count: int) -> None:
        self.count, self.users, self.visited = count, graph.users, 0
        self.steps: list[tuple[dict[int, np.ndarray], dict[int, np.ndarray]]] = []
        seen: set[int] = set()
        for k in _join_order(graph):
            terms = {j: np.ascontiguousarray(alphabets[j][:, k]) for j in graph.users_of[k]}
            known = {j: term for j, term in terms.items() if j in seen}
            self.steps.append((known, {j: term for j, term in terms.items() if j not in seen}))
            seen.update(terms)

    def run(self, bound: float) -> Events:
        self.bound, room = bound, MAX_KEPT
        self.tables: dict[int, _Table] = {}
        for depth, (known, new) in enumerate(self.steps):
            if new:
                self.tables[depth] = _Table(known, new, bound, room)
                room -= self.tables[depth].size
        self.found = [Events(np.zeros((0, self.users), int), np.zeros(0))]
        self._extend(0, {}, np.zeros(1))
        return self._keep_closest()

    def _extend(self, depth: int, choices: Choices, costs: Float[np.ndarray, " n"]) -> None:
        if not len(costs):
            return
        if depth == len(self.steps):
            self._record(choices, costs)
        elif depth in self.tables:
            self._join(depth, choices, costs)
        else:
            sums = np.asarray(sum(term[choices[j]] for j, term in self.steps[depth][0].items()))
            costs = costs + sums.real**2 + sums.imag**2
            kept = np.flatnonzero(costs < self.bound)
            self._extend(depth + 1, {j: rows[kept] for j, rows in choices.items()}, costs[kept])

    def _join(self, depth: int, choices: Choices, costs: Float[np.ndarray, " n"]) -> None:
        table = self.tables[depth]
        first, matches = table.matches(choices, self.bound - costs)
        ends = matches.cumsum()
        cuts = np.unique(np.searchsorted(ends, np.arange(0, ends[-1], _CHUNK), side="right"))
        for start, stop in zip(cuts, [*cuts[1:], len(ends)], strict=False):
            if self.bound <= 0:
                return
            parent = np.repeat(np.arange(start, stop), matches[start:stop])
            self.visited += len(parent)
            if self.visited > MAX_VISITED:
                raise _too_large(f"the search passed {MAX_VISITED:,} partial events")
            entry = (first[start:stop] + matches[start:stop] - ends[start:stop])[parent - start]
            entry += np.arange(ends[stop - 1] - len(parent), ends[stop - 1])
            joined = costs[parent] + table.costs[entry]
            within = joined < self.bound
            if depth == 0:
                within &= np.logical_or(*_leads_positive(table.choices))[entry]
            kept = np.flatnonzero(within)
            parent, entry = parent[kept], entry[kept]
            longer = {j: rows[parent] for j, rows in choices.items()}
            longer |= {j: rows[entry] for j, rows in table.choices.items()}
            self._extend(depth + 1, longer, joined[kept])

    def _record(self, choices: Choices, costs: Float[np.ndarray, " n"]) -> None:
        positive, _ = _leads_positive(choices)
        rows = np.stack([choices[j][positive] for j in range(self.users)], axis=1)
        self.found.append(Events(rows, costs[positive]))
        if sum(len(events.rows) for events in self.found[1:]) > self.count // 2:
            closest = self._keep_closest()
            if len(closest.rows) == self.count:
                self.bound = closest.squared_distances[-1]

    def _keep_closest(self) -> Events:
        rows, costs = map(np.concatenate, zip(*self.found, strict=True))
        order = np.argsort(costs)[: self.count]
        self.found = [Events(rows[order], costs[order])]
        return self.found[0]
