"""The Eb/N0 values of a sweep, from values on any of the three axes."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from scma_jax.codebook import Codebook
from scma_jax.errors import ScmaError, check_range
from scma_jax.link.noise import AXES, offset_db
from scma_jax.simulate.experiment import Experiment

MAX_POINTS = 1000
EBN0_RANGE_DB = (-50, 80)
"""Above 80 dB, float32 rounding of the signal begins to count against the noise."""


def ebn0_grid(experiment: Experiment, codebook: Codebook, **values_by_axis: ArrayLike | None) -> list[float]:
    given = {axis: values for axis, values in values_by_axis.items() if values is not None}
    if len(given) != 1:
        raise ScmaError(
            f"give the points as one of {', '.join(AXES)}, and not as {' and '.join(given) or 'none'}"
        )
    ((axis, values),) = given.items()
    offset = offset_db(codebook, axis, experiment.link.code_rate)
    strongest = max([0.0, *(experiment.channel.user_gains_db or ())])
    name = AXES[axis] + (f", with a user {strongest:g} dB up," if strongest else "")
    return checked_ebn0(values, name, offset, strongest)


def checked_ebn0(
    values: ArrayLike, name: str = "Eb/N0", offset: float = 0, headroom: float = 0
) -> list[float]:
    """The distinct values, less the offset, in rising order and rounded to a millionth of a dB."""
    listed = np.ravel(values).tolist()
    check_range(f"the number of {name} points", len(listed), 1, MAX_POINTS, whole=True)
    lowest, highest = round(EBN0_RANGE_DB[0] + offset, 2), round(EBN0_RANGE_DB[1] + offset - headroom, 2)
    for value in listed:
        check_range(f"{name} in dB", value, lowest, highest)
    return sorted({round(float(value) - offset, 6) + 0.0 for value in listed})
