"""Clarke's Doppler spectrum as a few sinusoids with Gaussian weights."""

from __future__ import annotations

import math

import numpy as np
from jaxtyping import Float

from scma_jax.errors import ScmaError

LINE_OF_SIGHT_SHIFT = 0.7
"""Over the maximum Doppler shift, as in TR 38.901."""
_LARGEST_ERROR = 1e-8
_MOST_ENTRIES = 2**22


def doppler_terms(cycles_per_symbol: float, symbols: int) -> Float[np.ndarray, "symbols terms"]:
    """T with (T·Tᵀ)[s, t] = J0(2π·cycles_per_symbol·(s − t)), so that T·c is Gaussian with that covariance.

    J0(x) is the mean of cos(x·cos θ) over θ. R evenly spaced angles miss it by about 2·J_2R(x), which
    vanishes quickly once 2R > x. Opposite angles share a cosine and a sine.
    """
    from scipy.special import jv

    span = 2 * math.pi * cycles_per_symbol * (symbols - 1)
    terms = int(span / 2) + 1
    while abs(2 * jv(2 * terms, span)) > _LARGEST_ERROR:
        terms += 1
    if terms * symbols > _MOST_ENTRIES:
        raise ScmaError(
            f"a slot of {symbols:,} OFDM symbols and {span / (2 * math.pi):,.0f} Doppler cycles is too "
            "long to draw at once: lower channel.coherence or channel.doppler"
        )
    shifts = cycles_per_symbol * np.cos(np.pi * (np.arange(terms // 2) + 0.5) / terms)
    angles = 2 * np.pi * np.outer(np.arange(symbols), shifts)
    still = np.full((symbols, terms % 2), 0.5**0.5)
    return np.hstack([np.cos(angles), np.sin(angles), still]) * (2 / terms) ** 0.5
