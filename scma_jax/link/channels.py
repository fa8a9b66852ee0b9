"""Fading models. The receiver knows the gains, which are drawn anew for every frame."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Protocol

from jax import lax
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from scma_jax.codebook import FactorGraph
from scma_jax.errors import ScmaError
from scma_jax.link.noise import complex_normal


class Channel(Protocol):
    """What the simulator needs of a channel. It must be hashable: a frozen dataclass will do.

    A channel whose gains are independent may also have `log_density(gains)`, the log of one gain's density
    on the complex plane. Importance sampling then biases its fades as well as the noise.
    """

    @property
    def uplink(self) -> bool:
        """Whether there is a gain for each of `graph.edges`, and not one for each resource."""

    def gains(self, key: PRNGKeyArray, shape: tuple[int, int]) -> Complex[Array, "links frames"] | None:
        """Draw a gain for every link and frame, or return None where nothing fades."""


@dataclass(frozen=True)
class Awgn:
    """y = Σx + n."""

    uplink: bool = field(default=False, init=False, repr=False)

    def gains(self, key: PRNGKeyArray, shape: tuple[int, int]) -> None:
        return None


@dataclass(frozen=True)
class Rician:
    """h = sqrt(κ / (κ + 1)) + CN(0, 1 / (κ + 1)), where κ is the linear K-factor, so E|h|² = 1.

    Downlink: y = diag(h)·Σx + n. Uplink: y = Σ diag(h_j)·x_j + n.
    """

    k_factor: float
    uplink: bool = False

    def __post_init__(self) -> None:
        if not 0 <= self.k_factor <= 1e6:
            raise ScmaError(f"k_factor is a power ratio (not in dB) from 0 to 1e6, but it is {self.k_factor}")

    @property
    def _line_of_sight(self) -> float:
        return math.sqrt(self.k_factor / (self.k_factor + 1))

    def gains(self, key: PRNGKeyArray, shape: tuple[int, int]) -> Complex[Array, "links frames"]:
        scattered, spread = complex_normal(key, shape), (self.k_factor + 1) ** -0.5
        return lax.complex(self._line_of_sight + spread * scattered.real, spread * scattered.imag)

    def log_density(self, gains: Complex[Array, "..."]) -> Float[Array, "..."]:
        scattered_power = (gains.real - self._line_of_sight) ** 2 + gains.imag**2
        return math.log((self.k_factor + 1) / math.pi) - (self.k_factor + 1) * scattered_power


@dataclass(frozen=True)
class Rayleigh(Rician):
    """h ~ CN(0, 1): the paper's downlink, or with `uplink=True` a gain for each user as well."""

    k_factor: float = field(default=0.0, init=False, repr=False)


def count_links(channel: Channel, graph: FactorGraph) -> int:
    """How many gains the channel draws for a frame."""
    return len(graph.edges) if channel.uplink else graph.resources
