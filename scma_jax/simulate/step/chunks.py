"""The jitted step: runs a link on chunk after chunk on every device, and sums the errors."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array

from scma_jax.simulate.devices import DEVICE_AXIS
from scma_jax.simulate.importance import Bias
from scma_jax.simulate.step.counts import ChunkSums, Counts, sum_counts

CHUNKS_PER_DEVICE = 2048
"""The most chunks that a device takes in one call."""


class Request(NamedTuple):
    """Frames `start` to `end`, counted from the beginning of chunk `first_chunk` of the key's stream.

    A chunk's frames depend on the key and the chunk's number alone, whichever device or call draws them.
    """

    codebook: Any
    """With the near-far gains in it; None for a user's own link."""
    n0: Any
    bias: Bias | None
    key_data: Any
    first_chunk: Any
    start: Any
    end: Any


class Program(Protocol):
    """A link, as the step runs it."""

    @property
    def chunk_frames(self) -> int: ...

    def counts(self, request: Request, chunk: Array) -> Counts:
        """The errors of the chunk with this number in the request's stream."""


def _simulate_share(program: Program, devices: int, request: Request) -> ChunkSums:
    """One device's chunks of the request, which are every `devices`-th. Returns a row for each."""
    device, width = lax.axis_index(DEVICE_AXIS), program.chunk_frames

    @partial(jax.jit, inline=True)  # so that eval_shape and the loop share one trace
    def one_chunk(turn: Array) -> ChunkSums:
        chunk = turn * devices + device
        frame = chunk * width + jnp.arange(width, dtype=jnp.int32)
        counts = program.counts(request, request.first_chunk + chunk)
        return sum_counts(counts, (request.start <= frame) & (frame < request.end))

    def record(turn: Array, rows: ChunkSums) -> ChunkSums:
        return jax.tree.map(
            lambda old, new: lax.dynamic_update_index_in_dim(old, new, turn, 0), rows, one_chunk(turn)
        )

    shapes = jax.eval_shape(one_chunk, jnp.int32(0))
    empty = jax.tree.map(lambda row: jnp.zeros((CHUNKS_PER_DEVICE, *row.shape), row.dtype), shapes)
    chunks = (request.end + width - 1) // width
    return lax.fori_loop(jnp.int32(0), (chunks - device + devices - 1) // devices, record, empty)


def build_step(program: Program, mesh: Mesh) -> jax.stages.Wrapped:
    """A jitted function from a `Request` to `ChunkSums`, with CHUNKS_PER_DEVICE rows for each device."""
    share = partial(_simulate_share, program, mesh.size)
    return jax.jit(
        jax.shard_map(
            share, mesh=mesh, in_specs=PartitionSpec(), out_specs=PartitionSpec(DEVICE_AXIS), check_vma=False
        )
    )
