"""A user's own gains."""

from __future__ import annotations

from typing import Any, Protocol

from jaxtyping import Array, Complex, PRNGKeyArray

from scma_jax.link.channels.model import ChannelModel, as_stored


class Channel(Protocol):
    """What the simulator needs of a channel. Frames must be independent.

    A channel whose gains are independent may also have `log_density(gains)`, the log of one gain's density
    on the complex plane. Importance sampling then biases its fades as well as the noise. To have antennas
    and the other shared settings, subclass `ChannelModel`.
    """

    @property
    def uplink(self) -> bool:
        """Whether there is a gain for each of `graph.edges`, and not one for each resource."""

    def gains(self, key: PRNGKeyArray, shape: tuple[int, int]) -> Complex[Array, "links frames"] | None:
        """Draw a gain for every link and frame, or return None where nothing fades."""


class OwnGains(ChannelModel):
    """Lends the shared settings, at their defaults, to an object that is not a `ChannelModel`."""

    own: Channel

    def __init__(self, own: Channel) -> None:
        object.__setattr__(self, "own", own)
        super().__init__()

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "own"), name)

    def gains(self, key: PRNGKeyArray, shape: tuple[int, int]) -> Complex[Array, "links frames"] | None:
        return self.own.gains(key, shape)

    def described(self) -> dict[str, Any]:
        return as_stored(self.own, self.uplink)
