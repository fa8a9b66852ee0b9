"""The order in which to merge the resources' tables, shared by the min-sum and sum-product passes."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from scma_jax.codebook import FactorGraph

Scope = tuple[int, ...]


class Merge(NamedTuple):
    """Join two tables, named by their places in a list to which each result is appended."""

    first: int
    second: int
    eliminated: Scope
    """The users that no other table has."""
    kept: Scope


class Plan(NamedTuple):
    scopes: tuple[Scope, ...]
    """The users of each table: the K resources, then an empty table, then the result of each merge."""
    merges: tuple[Merge, ...]
    operations: int
    largest_table: int


@lru_cache(maxsize=64)
def contraction_plan(graph: FactorGraph, sizes: tuple[int, ...]) -> Plan:
    """Always take the cheapest merge next. `sizes` holds each user's number of differences."""

    def entries(users: Scope | set[int]) -> int:
        return math.prod(sizes[j] for j in users)

    # The empty table gives a graph with one resource a merge in which to eliminate its users.
    scopes = [*graph.users_of, ()]
    live = list(range(graph.resources if graph.resources > 1 else 2))
    merges, operations = [], 0
    while len(live) > 1:
        pairs = [(a, b) for a in live for b in live if a < b]
        linked = [(a, b) for a, b in pairs if not set(scopes[a]).isdisjoint(scopes[b])]
        first, second = min(linked or pairs, key=lambda pair: entries({*scopes[pair[0]], *scopes[pair[1]]}))
        live = [table for table in live if table not in (first, second)]
        joint = {*scopes[first], *scopes[second]}
        kept = joint & {j for table in live for j in scopes[table]}
        merges.append(Merge(first, second, tuple(sorted(joint - kept)), tuple(sorted(kept))))
        operations += entries(joint)
        live.append(len(scopes))
        scopes.append(merges[-1].kept)
    return Plan(tuple(scopes), tuple(merges), operations, max(map(entries, scopes)))


def resource_tables(graph: FactorGraph, alphabets: list[Complex[Array, "D K"]]) -> list[Float[Array, "..."]]:
    """|Σ_j difference_j|² on each resource, with an axis per user on it; then the plan's empty table."""
    tables = []
    for k, users in enumerate((*graph.users_of, ())):
        real = imag = jnp.zeros((), alphabets[0].real.dtype)
        for j in users:
            real, imag = real[..., None] + alphabets[j][:, k].real, imag[..., None] + alphabets[j][:, k].imag
        tables.append(real**2 + imag**2)
    return tables
