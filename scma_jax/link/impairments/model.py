"""What an impairment takes and gives."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from jaxtyping import Array, Complex, PRNGKeyArray

Spectra = Complex[Array, "antennas senders slots symbols subcarriers"]
"""The symbols of each slot in order of time, pilots included, for codewords of mean energy 1."""
PerSymbol = Complex[Array, "#senders #slots #symbols"]


class Impaired(NamedTuple):
    signal: Spectra
    """The senders may have been summed."""
    common: PerSymbol | None = None
    """The factor that all subcarriers of a symbol share, and so a part of their true gains."""
    known_turn: PerSymbol | None = None
    """A factor of size 1 that the receiver is told."""


class Impairment(Protocol):
    """A distortion that is independent between slots. Importance sampling is refused with any.

    It is given the sum of the users as one sender. With an attribute `each_user` that is true, it is given
    the uplink users' signals apart.
    """

    def __call__(self, key: PRNGKeyArray, signal: Spectra) -> Impaired: ...
