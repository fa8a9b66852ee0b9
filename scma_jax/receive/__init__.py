"""The receiver of a coded link: the outer iterations between the detector and the decoder."""

from __future__ import annotations

from scma_jax import registry
from scma_jax.errors import ScmaError
from scma_jax.receive.base import Receiver, Reception
from scma_jax.receive.joint import Joint
from scma_jax.receive.turbo import Turbo

__all__ = ["Joint", "Receiver", "Reception", "Turbo", "as_receiver"]


def as_receiver(receiver: Receiver | str) -> Receiver:
    """The receiver itself, or the one of that name with its defaults."""
    if isinstance(receiver, str):
        return registry.build(__name__, "receiver", receiver, {})
    if not isinstance(receiver, Receiver):
        raise ScmaError(f"a receiver is a name or an object like Turbo(), not {receiver!r}")
    return receiver
