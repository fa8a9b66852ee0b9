"""A user's own function from the users' codewords to what the detector is given."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int, PRNGKeyArray

from scma_jax import registry
from scma_jax.codebook import Codebook, FactorGraph
from scma_jax.errors import ScmaError, check_range
from scma_jax.link.channels.model import MAX_ANTENNAS, MAX_COHERENCE, ChannelModel
from scma_jax.link.grid import BLOCK, Grid
from scma_jax.link.observation import Observation
from scma_jax.link.own_arrays import check_signature, fits, gains_on_edges, numbers, results_of
from scma_jax.link.source import keys_for_own_code

_WHAT = "your channel"


class CustomChannel(ChannelModel):
    """Any function `(key, codewords, n0) -> (y, h)` or `(y, h, n0)` in place of fading and noise.

    The function is given one independent unit: `codewords` of shape (frames, J, K) and mean energy 1, and
    the N0 that goes with them. It adds the noise itself, and returns what `mpa` takes:

    - `y`: (frames, K), or (frames, antennas, K).
    - `h`: None for gains of 1, y's shape for a gain on each resource, or (frames, [antennas,] J, K) for one
      of each user too.
    - `n0`: the noise that the detector should assume, if it is not N0. A scalar, or with y's axes.

    Any axis of `h` and `n0` may have length 1. A coded block starts a new unit, and random codewords fill
    its last one.

    Args:
        function: written in JAX. The keywords of a `functools.partial` are stored with a run.
        frames: how many make a unit, or "block" for a coded transmission. Intervals go by units. By default
            it is the function's attribute `frames`, or 1.
        antennas: how many `y` has. It only helps to size the chunks, and is checked if given.

    Example:
        >>> def held_for_two_frames(key, codewords, n0):
        ...     gain_key, noise_key = jax.random.split(key)
        ...     h = jax.random.normal(gain_key, (1, codewords.shape[2]), jnp.complex64)
        ...     y = h * codewords.sum(axis=1)
        ...     return y + jnp.sqrt(n0) * jax.random.normal(noise_key, y.shape, jnp.complex64), h
        >>> CustomChannel(held_for_two_frames, frames=2).described()
        {'name': 'held_for_two_frames', 'frames': 2}
    """

    function: Callable[..., Any]
    _declared_antennas: int | None
    uplink = False
    """The observation tells, from the shape of h."""

    def __init__(
        self, function: Callable[..., Any], frames: int | str | None = None, antennas: int | None = None
    ) -> None:
        inner = function.func if isinstance(function, partial) else function
        if frames is None:
            frames = getattr(function, "frames", getattr(inner, "frames", 1))
        if isinstance(inner, CustomChannel):
            antennas = antennas or inner._declared_antennas
            function = partial(inner.function, **getattr(function, "keywords", {}))
        if frames != BLOCK:
            check_range(f"the frames of {_WHAT}, unless {BLOCK},", frames, 1, MAX_COHERENCE, whole=True)
        if not callable(function):
            raise ScmaError(f"CustomChannel takes a function (key, codewords, n0), but got {function!r}")
        object.__setattr__(self, "function", function)
        object.__setattr__(self, "_declared_antennas", antennas)
        super().__init__(coherence=frames, antennas=1 if antennas is None else antennas)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.function(*arguments, **keywords)

    def __repr__(self) -> str:
        return f"CustomChannel({self.function!r}, frames={self.frames!r})"

    __eq__, __hash__ = object.__eq__, object.__hash__

    @property
    def frames(self) -> int | str:
        return self.coherence

    @property
    def matched(self) -> bool:
        return False

    @property
    def importance_obstacle(self) -> str:
        return "for your own function: it cannot bias the noise and gains that the function draws"

    @property
    def model_obstacle(self) -> str:
        return "behind a function of your own: it needs to know the gains and the noise"

    @property
    def nothing_to_estimate(self) -> str:
        return "your channel returns the gains that the detector is given: estimate them in that function"

    def described(self) -> dict[str, Any]:
        return registry.described(self.function) | ({} if self.frames == 1 else {"frames": self.frames})

    def gains(self, key: PRNGKeyArray, shape: tuple[int, int]) -> None:
        raise ScmaError("this needs a channel that draws gains, and not a function of the codewords")

    def observe(
        self,
        key: PRNGKeyArray,
        grid: Grid,
        codebook: Codebook,
        symbols: Int[Array, "J slots symbols 1"],
        n0: Float[Array, ""],
    ) -> Observation:
        """The function on each slot, at the codebook's own energy."""
        check_signature(_WHAT, self.function, "key", "codewords", "n0")
        energy, users = codebook.mean_energy, np.arange(codebook.users, dtype=np.int32)
        codewords = jnp.asarray(codebook.codewords / jnp.sqrt(energy), jnp.complex64)
        sent = codewords[users, :, jnp.moveaxis(symbols[..., 0], 0, -1)]
        one_unit = partial(self._one_unit, grid.graph, jnp.asarray(n0 / energy, jnp.float32))
        y, h, assumed = jax.vmap(one_unit)(keys_for_own_code(key, grid.slots), sent)

        def frames_last(values: Array) -> Array:
            return grid.to_frames(jnp.moveaxis(values, (0, 1), (-2, -1))[..., None])

        uplink = h is not None and h.ndim > y.ndim
        if h is not None:
            h = frames_last(gains_on_edges(grid.graph, h) if uplink else h)
        assumed = jnp.reshape(n0, (1, 1)) if assumed is None else energy * frames_last(assumed)
        y = frames_last(y) * jnp.sqrt(energy)
        if y.shape[:-2] == (1,):
            y, h = y[0], None if h is None else h[0]
        return Observation(y, h, assumed, uplink, matched=False)

    def _one_unit(
        self, graph: FactorGraph, n0: Array, key: PRNGKeyArray, codewords: Complex[Array, "frames J K"]
    ) -> tuple[Array, Array | None, Array | None]:
        results = results_of(_WHAT, "(y, h) or (y, h, n0)", (2, 3), self.function, key, codewords, n0)
        y, h, assumed = (*results, None)[:3]
        y, frames = numbers(f"{_WHAT}'s y", y, "c").astype(jnp.complex64), len(codewords)
        antennas = math.prod(y.shape[1:-1])
        if y.ndim not in (2, 3) or (len(y), y.shape[-1]) != (frames, graph.resources):
            raise ScmaError(
                f"{_WHAT}'s y needs shape ({frames}, {graph.resources}) or ({frames}, antennas, "
                f"{graph.resources}) for codewords of shape {codewords.shape}, but has {y.shape}"
            )
        check_range(f"the antennas of {_WHAT}'s y", antennas, 1, MAX_ANTENNAS)
        if self._declared_antennas not in (None, antennas):
            raise ScmaError(f"{_WHAT} declares {self.antennas} antennas, but its y has shape {y.shape}")
        if h is not None:
            h = numbers(f"{_WHAT}'s h", h, "cfiub").astype(jnp.complex64)
            shapes = y.shape, (*y.shape[:-1], graph.users, graph.resources)
            if not any(fits(h, shape) for shape in shapes):
                raise ScmaError(
                    f"{_WHAT}'s h must be None or have shape {shapes[0]} or {shapes[1]}, but has {h.shape}"
                )
            h = jnp.broadcast_to(h, shapes[h.ndim - y.ndim])
        if assumed is not None:
            assumed = numbers(f"{_WHAT}'s n0", assumed, "fiu").astype(jnp.float32)
            shape = (frames, *[1] * (y.ndim - 2), graph.resources)
            if assumed.ndim and not fits(assumed, shape):
                raise ScmaError(
                    f"{_WHAT}'s n0 must be a scalar or have shape {shape}, but has {assumed.shape}"
                )
            # A variance that is not positive must not pass for one, and a run refuses NaN.
            assumed = jnp.broadcast_to(jnp.where(assumed > 0, assumed, jnp.nan), shape).reshape(frames, -1)
        return y, h, assumed
