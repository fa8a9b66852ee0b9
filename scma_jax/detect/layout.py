"""Static index tables that stack a factor graph's resources, so that one array operation serves many."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from scma_jax.codebook import Codebook, FactorGraph
from scma_jax.xla.arrays import Parts

NO_SLOT = -1


class ResourceGroup(NamedTuple):
    """The R resources that carry the same number d of users."""

    resources: Int[np.ndarray, " R"]
    users: Int[np.ndarray, "d R"]
    edges: Int[np.ndarray, "d R"]
    """Positions in `graph.edges`."""
    first_slot: int

    def slots(self, position: int) -> slice:
        """Where the messages of the group's `position`-th users are stored."""
        start = self.first_slot + position * len(self.resources)
        return slice(start, start + len(self.resources))


class Layout(NamedTuple):
    """Each edge has a slot in the message array, ordered by group, then position, then resource."""

    groups: tuple[ResourceGroup, ...]
    user_of_slot: Int[np.ndarray, " slots"]
    resource_of_slot: Int[np.ndarray, " slots"]
    slots_of_user: Int[np.ndarray, "degree J"]
    """Padded with NO_SLOT for users on fewer resources than others."""
    siblings: Int[np.ndarray, "others slots"]
    """The same user's other slots, padded likewise."""

    def places_of(self, group: ResourceGroup) -> tuple[Int[np.ndarray, "d R"], Int[np.ndarray, "d R"]]:
        """Where a group's edges are in an array that is laid out like `slots_of_user`."""
        slots = group.first_slot + np.arange(group.users.size).reshape(group.users.shape)
        return (self.slots_of_user[:, group.users] == slots).argmax(axis=0).astype(np.int32), group.users


@lru_cache(maxsize=64)
def layout_of(graph: FactorGraph) -> Layout:
    edge_index = {edge: index for index, edge in enumerate(graph.edges)}
    groups: list[ResourceGroup] = []
    owners: list[int] = []
    for degree in sorted({len(users) for users in graph.users_of} - {0}):
        resources = [k for k, users in enumerate(graph.users_of) if len(users) == degree]
        users = _indices([graph.users_of[k] for k in resources]).T
        edges = _indices([[edge_index[j, k] for j in graph.users_of[k]] for k in resources]).T
        groups.append(ResourceGroup(_indices(resources), users, edges, len(owners)))
        owners += users.ravel().tolist()
    own = [[slot for slot, owner in enumerate(owners) if owner == j] for j in range(graph.users)]
    siblings = [[other for other in own[j] if other != slot] for slot, j in enumerate(owners)]
    places = np.concatenate([np.tile(group.resources, len(group.users)) for group in groups])
    return Layout(tuple(groups), _indices(owners), places, _padded_columns(own), _padded_columns(siblings))


def points_by_user(codebook: Codebook) -> Parts:
    """Each user's codewords on each of its resources, (degree, J, M, 1), laid out like `slots_of_user`."""
    layout, users = layout_of(codebook.graph), np.arange(codebook.users, dtype=np.int32)
    points = jnp.asarray(codebook.codewords)[users, layout.resource_of_slot[layout.slots_of_user], :, None]
    points *= (layout.slots_of_user != NO_SLOT)[:, :, None, None]
    return points.real, points.imag


def _indices(values: list) -> np.ndarray:
    # JAX 0.10 remembers an int64 array's narrowed type, and then fails on it under `enable_x64`.
    return np.array(values, np.int32)


def _padded_columns(lists: list[list[int]]) -> Int[np.ndarray, "longest lists"]:
    longest = max(1, *map(len, lists))
    return _indices([items + [NO_SLOT] * (longest - len(items)) for items in lists]).T
