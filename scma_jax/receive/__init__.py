"""The receiver of a coded link: the outer iterations between the detector and the decoder."""

from __future__ import annotations

from scma_jax import registry
from scma_jax.errors import ScmaError
from scma_jax.receive.turbo import Reception, Turbo

Receiver = Turbo

__all__ = ["Receiver", "Reception", "Turbo", "as_receiver"]


def as_receiver(receiver: Receiver | str) -> Receiver:
    if isinstance(receiver, str):
        return registry.build(__name__, "receiver", receiver, {})
    if not isinstance(receiver, Receiver):
        raise ScmaError(f"a receiver is a name or an object like Turbo(), not {receiver!r}")
    return receiver
