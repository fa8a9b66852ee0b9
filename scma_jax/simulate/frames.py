"""Random frames, sent through a channel."""

from typing import Any, NamedTuple

from scma_jax.link import Link
from scma_jax.link.source import KEYS_PER_CHUNK, Keys, draw_symbols  # noqa: F401
from scma_jax.simulate.importance.bias import observe_biased


class Frames(NamedTuple):
    symbols: Any
    y: Any
    gains: Any
    weighting: Any


def draw_frames(keys: Any, codebook: Any, channel: Any, n0: Any, bias: Any, frames: int) -> Frames:
    symbols = draw_symbols(keys[0], codebook, frames)
    seen, _, weighting = observe_biased(Link.of(channel), Keys(*keys), codebook, symbols, n0, bias)
    return Frames(symbols, seen.y, seen.gains, weighting)


def send(keys: Any, codebook: Any, symbols: Any, channel: Any, n0: Any, blocks: int) -> Frames:
    seen = Link(channel).observe(keys, codebook, symbols, n0, blocks).observation
    return Frames(symbols, seen.y, seen.gains, None)
