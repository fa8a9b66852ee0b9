"""A user's own link as a sampler: traced into the step, or called chunk by chunk as plain Python."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from scma_jax import own
from scma_jax.codebook import MAX_USERS
from scma_jax.errors import ScmaError, check_range
from scma_jax.simulate.devices import device_mesh
from scma_jax.simulate.hosts import from_all_hosts
from scma_jax.simulate.step.chunks import Request
from scma_jax.simulate.step.compiled import Step, traced_anew
from scma_jax.simulate.step.counts import ChunkSums, Counts, errors_of
from scma_jax.simulate.step.sampler import Sampler

LinkFunction = Callable[[Any, Any], tuple[Any, Any]]
_MOST_UNITS = 2**24
_WANTED = "a link returns (sent, decided), each bits of shape (units, users, bits) or a list of (units, bits)"
_IGNORES_KEY = "so every call would count the same errors again: draw all random numbers from it"


@dataclass(frozen=True)
class OwnLink:
    """The function, with the sizes that it returns."""

    function: LinkFunction
    jit: bool
    chunk_frames: int
    """Its units."""
    block_bits: tuple[int, ...]

    @classmethod
    def of(cls, function: LinkFunction, jit: bool) -> OwnLink:
        """Learns the sizes from a trial, and refuses a function that is no link."""
        sizes = _traced_sizes(function) if jit else _numpy_sizes(function)
        return cls(function, jit, *sizes)

    def sampler(self) -> Sampler:
        if not self.jit:
            return _NumpySampler(self.chunk_frames, jax.process_count(), Step(None), self)  # type: ignore[arg-type]
        mesh, whole = device_mesh(), np.int32(0)
        example = Request(None, np.float32(0), None, np.zeros(2, np.uint32), whole, whole, whole)
        return _TracedSampler(self.chunk_frames, mesh.size, traced_anew(self, mesh, example))

    def counts(self, request: Request, chunk: Array) -> Counts:
        # JAX's default generator, since some distributions, such as Poisson's, take no other.
        key = jax.random.fold_in(jax.random.wrap_key_data(request.key_data, impl="threefry2x32"), chunk)
        groups = _groups(self.function(key, request.n0))
        wrong_bits = jnp.concatenate([_wrong_bits(sent != decided) for sent, decided in groups])
        errors = errors_of(wrong_bits, wrong_bits > 0)
        for bits in (bits for pair in groups for bits in pair if bits.dtype != bool):
            errors = jnp.where(((bits == 0) | (bits == 1)).all(), errors, jnp.nan)
        return Counts(errors, {})

    def numpy_errors(self, generator: np.random.Generator, n0: float) -> np.ndarray:
        groups = _numpy_groups(self.function, generator, n0)
        if (sizes := _sizes(groups)) != (self.chunk_frames, self.block_bits):
            raise ScmaError(
                f"a link must return the same shapes in every call, but gave {self.chunk_frames} units with "
                f"{self.block_bits} bits for the users, and then {sizes[0]} with {sizes[1]}"
            )
        wrong_bits = np.concatenate([(sent != decided).sum(axis=-1).T for sent, decided in groups])
        return np.asarray(errors_of(wrong_bits, wrong_bits > 0, np), np.float64)


class _TracedSampler(Sampler):
    def conditions(self, ebn0_db: float) -> tuple[None, Any]:
        return None, np.float32(10 ** (-ebn0_db / 10))


@dataclass(frozen=True)
class _NumpySampler(Sampler):
    """Its devices are the hosts."""

    link: OwnLink

    def conditions(self, ebn0_db: float) -> tuple[None, float]:
        return None, 10 ** (-ebn0_db / 10)

    def rows(self, request: Request, chunks: int) -> Any:
        width, moments = self.chunk_frames, np.zeros((chunks, 2, 3, len(self.link.block_bits) + 1))
        for chunk in range(jax.process_index(), chunks, self.devices):
            generator = np.random.default_rng([*request.key_data, request.first_chunk + chunk])
            counted = slice(max(request.start - chunk * width, 0), request.end - chunk * width)
            errors = self.link.numpy_errors(generator, request.n0)[..., counted]
            moments[chunk] = errors.sum(axis=-1), (errors**2).sum(axis=-1)
        if self.devices > 1:
            moments = np.sum(from_all_hosts(moments.tolist()), axis=0)
        return ChunkSums(moments)  # type: ignore[arg-type]


def _wrong_bits(wrong: Array) -> Array:
    """(units, users, bits) gives (users, units). XLA:CPU's sum over a short last axis is slow."""
    wrong = wrong.astype(jnp.int32)
    if wrong.shape[-1] > 8:
        return wrong.sum(axis=-1).T
    return jnp.asarray(sum(wrong[..., bit] for bit in range(wrong.shape[-1]))).T


def _traced_sizes(function: LinkFunction) -> tuple[int, tuple[int, ...]]:
    found = []

    def trial(key: Array, n0: Array) -> None:
        found.append(_sizes(_groups(function(key, n0))))

    with own.traced("your link", "simulate_link(..., jit=False), or link.jit=false"):
        jaxpr = jax.make_jaxpr(trial)(jax.random.key(0), np.float32(1)).jaxpr
    if not any(used is jaxpr.invars[0] for equation in jaxpr.eqns for used in equation.invars):
        raise ScmaError(f"your link does not use its key, {_IGNORES_KEY}, or use NumPy with jit=False")
    return found[0]


def _numpy_sizes(function: LinkFunction) -> tuple[int, tuple[int, ...]]:
    generator = np.random.default_rng(0)
    groups = _numpy_groups(function, generator, 1.0)
    spawned = generator.bit_generator.seed_seq.n_children_spawned  # type: ignore[attr-defined]
    if generator.bit_generator.state == np.random.default_rng(0).bit_generator.state and not spawned:
        raise ScmaError(
            "your link does not use its generator, so no seed would fix its counts: draw all random "
            "numbers from it"
        )
    return _sizes(groups)


def _numpy_groups(function: LinkFunction, generator: np.random.Generator, n0: float) -> list[Any]:
    try:
        result = function(generator, n0)
    except Exception as error:
        raise own.as_one_line("your link", error) from error
    groups = jax.tree.map(np.asarray, _groups(result))
    for pair in groups:
        for name, bits in zip(("sent", "decided"), pair, strict=True):
            if (wrong := bits[(bits != 0) & (bits != 1)]).size:
                found = "NaN" if np.isnan(wrong[0]) else wrong[0]
                raise ScmaError(f"your link's {name} bits must be 0 or 1, but one is {found}")
    return groups


def _groups(result: Any) -> list[tuple[Any, Any]]:
    """Pairs of sent and decided bits, each of shape (units, users, bits)."""
    if not isinstance(result, tuple | list) or len(result) != 2:
        size = f" of {len(result)}" if isinstance(result, tuple | list) else ""
        raise ScmaError(f"{_WANTED}, but yours returned a {type(result).__name__}{size}")
    sent, decided = (_by_users(name, bits) for name, bits in zip(("sent", "decided"), result, strict=True))
    if len(sent) != len(decided):  # one array beside a list
        sent, decided = (
            [bits[:, j : j + 1] for bits in all_bits for j in range(bits.shape[1])]
            for all_bits in (sent, decided)
        )
    if [bits.shape for bits in sent] != [bits.shape for bits in decided]:
        shapes = jax.tree.map(lambda bits: str(bits.shape), list(result))
        raise ScmaError(f"sent and decided need the same shape, but have {shapes[0]} and {shapes[1]}")
    return list(zip(sent, decided, strict=True))


def _by_users(name: str, bits: Any) -> list[Any]:
    listed = isinstance(bits, list | tuple)
    for array in bits if listed else [bits]:
        if not isinstance(array, jax.Array | np.ndarray):
            raise ScmaError(f"{_WANTED}, but your {name} holds a {type(array).__name__}")
        if array.ndim != 3 - listed or not array.size:
            raise ScmaError(f"{_WANTED}, but your {name} has shape {array.shape}")
        if not (jnp.issubdtype(array.dtype, jnp.floating) or array.dtype.kind in "biu"):
            raise ScmaError(f"your link's {name} bits must be 0 or 1, but their type is {array.dtype}")
    return [array[:, None] for array in bits] if listed else [bits]


def _sizes(groups: list[tuple[Any, Any]]) -> tuple[int, tuple[int, ...]]:
    block_bits = tuple(sent.shape[2] for sent, _ in groups for _ in range(sent.shape[1]))
    check_range("the number of users, on the second axis of your link's bits,", len(block_bits), 1, MAX_USERS)
    units = sorted({len(sent) for sent, _ in groups})
    if len(units) > 1:
        raise ScmaError(f"every user needs the same number of units, but they have {units[0]} to {units[-1]}")
    check_range("the number of units in one call", units[0], 1, _MOST_UNITS)
    return units[0], block_bits
