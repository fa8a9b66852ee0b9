"""What distorts the faded signal before the noise, one to a file. A channel lists its `impairments`."""

from scma_jax.link.impairments.model import Impaired, Impairment
from scma_jax.link.impairments.oscillator import Oscillator

__all__ = ["Impaired", "Impairment", "Oscillator"]
