"""Where frames and pilots lie in time and frequency, and what an independent unit is."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float, Int, Shaped

from scma_jax.codebook import FactorGraph
from scma_jax.errors import ScmaError
from scma_jax.xla.fusion import computed_once

BLOCK = "block"
OnGrid = Complex[Array, "antennas links slots #symbols side"]
"""A value for each data symbol of each slot, or one that holds for the slot. `side` frames share a symbol."""


class Band(NamedTuple):
    """The subcarriers of one OFDM symbol. In flat fading they are the K resources of one frame."""

    subcarriers: int
    of_frames: Int[np.ndarray, "K side"]
    """The subcarrier of each resource, for the frames that lie side by side."""


class Pilots(NamedTuple):
    """In flat fading there are no `symbols` and no `combs`: each gain has a pilot of its own."""

    energy: float
    """Over the mean codeword energy."""
    symbols: tuple[int, ...] = ()
    """The OFDM symbols of a slot that carry pilots, and no data."""
    combs: Int[np.ndarray, "senders teeth"] | None = None
    """The subcarriers of the one sender, or of each uplink user. A last one past the band is not sent."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Blocks of frames, laid on slots. A slot is one draw of the channel, so slots are independent.

    Frames fill a symbol, then the slot's data symbols, then the next slot. Each block starts a new slot. In
    flat fading a symbol is one frame, and a slot is a coherence block.

    Attributes:
        coherence: the symbols of a slot, pilots included; or "block" for as many as a block needs.
    """

    graph: FactorGraph
    uplink: bool
    band: Band
    coherence: int | str
    pilots: Pilots | None = None
    blocks: int = 1
    block_frames: int = 1

    def __post_init__(self) -> None:
        if self.pilot_symbols and (
            max(self.pilot_symbols) >= self.symbols or len(self.pilot_symbols) == self.symbols
        ):
            raise ScmaError(
                f"pilots in the OFDM symbols {list(self.pilot_symbols)}, counted from 0, need a slot with "
                f"those and one for data, but it has {self.symbols}: change estimator.symbols, or set "
                f"channel.coherence={max(14, max(self.pilot_symbols) + 2)}"
            )

    @property
    def side(self) -> int:
        """How many frames lie side by side in a symbol."""
        return self.band.of_frames.shape[1]

    @property
    def pilot_symbols(self) -> tuple[int, ...]:
        return self.pilots.symbols if self.pilots else ()

    @property
    def symbols(self) -> int:
        """The length of a slot."""
        if self.coherence == BLOCK:
            return self._block_symbols + len(self.pilot_symbols)
        return int(self.coherence)

    @property
    def data_symbols(self) -> Int[np.ndarray, " symbols"]:
        """The places in a slot of the symbols that hold frames. A short block leaves the later ones out."""
        return np.delete(np.arange(self.symbols), list(self.pilot_symbols))[: self._block_symbols]

    @property
    def slot_frames(self) -> int:
        """How many frames a slot has room for."""
        return (self.symbols - len(self.pilot_symbols)) * self.side

    @property
    def slots(self) -> int:
        return self.blocks * -(-self.block_frames // self.slot_frames)

    @property
    def shape(self) -> tuple[int, int, int]:
        """Slots, data symbols, and frames side by side."""
        return self.slots, len(self.data_symbols), self.side

    @property
    def link_senders(self) -> Int[np.ndarray, " links"]:
        """Who sends on each link: in the uplink the user of each of `graph.edges`, and otherwise sender 0."""
        return np.array(self.graph.edges)[:, 0] if self.uplink else np.zeros(self.graph.resources, int)

    @property
    def link_subcarriers(self) -> Int[np.ndarray, "links side"]:
        return self.band.of_frames[np.array(self.graph.edges)[:, 1]] if self.uplink else self.band.of_frames

    def to_frames(
        self, values: Shaped[Array, "*rows #slots #symbols #side"]
    ) -> Shaped[Array, "*rows frames"]:
        """The value at each frame."""
        rows = values.shape[:-3]
        room = self.slots // max(self.blocks, 1) * len(self.data_symbols) * self.side
        in_blocks = jnp.broadcast_to(values, (*rows, *self.shape)).reshape(*rows, self.blocks, room)
        return in_blocks[..., : self.block_frames].reshape(*rows, self.blocks * self.block_frames)

    def from_frames(
        self, values: Shaped[Array, "*rows frames"], filling: Shaped[Array, "*rows places"]
    ) -> Shaped[Array, "*rows slots symbols side"]:
        """Frames in their places. `filling` has a value for each place, which stays past a block's end."""
        in_blocks = (*values.shape[:-1], self.blocks, -1)
        rest = filling.reshape(in_blocks)[..., self.block_frames :]
        return jnp.concatenate([values.reshape(in_blocks), rest], -1).reshape(*values.shape[:-1], *self.shape)

    @property
    def _block_symbols(self) -> int:
        return max(1, -(-self.block_frames // self.side))


def along_time(
    weights: Float[np.ndarray, "symbols terms"], terms: Complex[Array, "*rows terms side"]
) -> Complex[Array, "*rows symbols side"]:
    """Σ_i weights[t, i]·terms[i] for each symbol t."""
    weights = weights.astype(np.float32)

    def summed(part: Array) -> Array:
        if weights.shape[1] > 8:
            return jnp.einsum("ti,...is->...ts", weights, part, precision="highest")
        # For a few terms, multiply-adds beat a matrix product with its two transpositions.
        return jnp.asarray(sum(column[:, None] * part[..., i, None, :] for i, column in enumerate(weights.T)))

    return lax.complex(*computed_once((summed(terms.real), summed(terms.imag))))
