"""Channel models, one to a file."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from scma_jax import registry
from scma_jax.errors import ScmaError
from scma_jax.link.channels.awgn import Awgn
from scma_jax.link.channels.custom import CustomChannel
from scma_jax.link.channels.model import ChannelModel, count_links
from scma_jax.link.channels.nakagami import Nakagami
from scma_jax.link.channels.own_gains import Channel, OwnGains
from scma_jax.link.channels.rician import Rayleigh, Rician
from scma_jax.link.channels.tdl import Tdl

__all__ = [
    "Awgn",
    "Channel",
    "ChannelModel",
    "CustomChannel",
    "Nakagami",
    "OwnGains",
    "Rayleigh",
    "Rician",
    "Tdl",
    "as_channel",
    "channel_named",
    "count_links",
]


def channel_named(name: str, **settings: Any) -> ChannelModel:
    """The channel of a command-line name, such as `rayleigh_uplink`."""
    if name.endswith("_uplink"):
        settings["uplink"] = True
    return registry.build(__name__, "channel", name.removesuffix("_uplink"), settings)


def as_channel(channel: Channel | str | Callable[..., Any]) -> ChannelModel:
    """A model for a name, around an object that has `uplink` and `gains`, or around a function."""
    if isinstance(channel, str):
        return channel_named(channel)
    if isinstance(channel, ChannelModel):
        return channel
    if not isinstance(channel, type):
        if hasattr(channel, "uplink") and hasattr(channel, "gains"):
            return OwnGains(channel)  # type: ignore[arg-type]
        if callable(channel):
            return CustomChannel(channel)
    raise ScmaError(
        "a channel is a name, an object such as Rayleigh(), a function (key, codewords, n0) -> (y, h), or "
        f"your own object with `uplink` and `gains(key, shape)`, but this is {channel!r}"
    )
