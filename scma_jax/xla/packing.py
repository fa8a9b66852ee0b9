"""Work on the chosen items of a batch alone, although XLA needs every shape in advance."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from scma_jax.xla.chunks import in_whole_lanes
from scma_jax.xla.fusion import computed_once

Results = TypeVar("Results")

_ACCELERATOR_GROUPS = 4
"""Each group launches all kernels again, and waits for the host."""


def group_width(items: int, on_cpu: int, packed: bool) -> int:
    """How many items to take at once. An accelerator takes all, unless it is asked to pack them."""
    if jax.default_backend() == "cpu":
        return on_cpu
    return in_whole_lanes(-(-items // _ACCELERATOR_GROUPS)) if packed else items


def where_chosen(chosen: Bool[Array, "*items"], new: Results, old: Results) -> Results:
    """`jnp.where` on pytrees whose arrays begin with the axes of `chosen`."""

    def select(new: Array, old: Array) -> Array:
        return jnp.where(jnp.expand_dims(chosen, range(chosen.ndim, new.ndim)), new, old)

    return jax.tree.map(select, new, old)


def update_chosen(
    function: Callable[..., Results],
    width: int,
    chosen: Bool[Array, " items"],
    results: Results,
    *arguments: Any,
) -> Results:
    """`results`, with `function(results, *arguments)` for the chosen items, `width` at a time.

    Items lie on the first axis of every array.
    """
    count = len(chosen)
    if width >= count:
        return where_chosen(chosen, function(results, *arguments), results)
    groups = -(-count // width)
    # Past the last chosen item the places are out of range: read as the last item, and not written.
    queue = (
        jnp.flatnonzero(chosen, size=groups * width, fill_value=count)
        .astype(jnp.int32)
        .reshape(groups, width)
    )

    def update(state: tuple[Array, Results]) -> tuple[Array, Results]:
        group, results = state
        places = queue[group]
        taken = jax.tree.map(lambda leaf: jnp.take(leaf, places, 0, mode="clip"), (results, *arguments))
        new = computed_once(function(*computed_once(taken)))
        return group + 1, jax.tree.map(lambda old, new: old.at[places].set(new, mode="drop"), results, new)

    needed = chosen.sum(dtype=jnp.int32)
    return lax.while_loop(
        lambda state: (state[0] < groups) & (state[0] * width < needed), update, (jnp.int32(0), results)
    )[1]
