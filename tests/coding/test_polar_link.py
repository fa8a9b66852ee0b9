"""The polar code between the SCMA detector and the error counts."""

from functools import partial

import pytest

from scma_jax import StopRule, simulate_ber
from scma_jax.coding import NrPolar

LIST, SCAN = NrPolar(21, 48), NrPolar(21, 48, decoder="scan")
simulate = partial(simulate_ber, "huawei", channel="rayleigh_uplink", passes=3, progress=False)


def frames(count):
    return StopRule(errors=10**9, frames=count)


@pytest.mark.slow
def test_a_hopeless_block_passes_as_often_as_a_list_of_random_words():
    (point,) = simulate(-10.0, code=LIST, stop=frames(300_000)).points
    blocks = 6 * point.frames / 24
    expected = blocks * (1 - (1 - 2**-11) ** 8)
    assert abs(point.undetected_errors - expected) < 4 * expected**0.5


@pytest.mark.slow
def test_a_resumed_run_counts_as_one_that_was_not_stopped():
    first = simulate(6.0, code=LIST, stop=frames(20_000))
    (resumed,) = simulate(6.0, code=LIST, stop=frames(60_000), resume=first).points
    (whole,) = simulate(6.0, code=LIST, stop=frames(60_000)).points
    assert resumed.frames > first.points[0].frames
    assert (resumed.bler(), resumed.undetected_errors) == (whole.bler(), whole.undetected_errors)
    assert 1 < whole.means["passes"] < 3


@pytest.mark.exhaustive
@pytest.mark.parametrize("code", [LIST, SCAN], ids=["scl", "scan"])
def test_further_passes_lower_the_bler(code):
    one, three = (
        simulate(8.0, code=code, passes=passes, stop=frames(100_000)).points[0] for passes in (1, 3)
    )
    print(one.bler(), three.bler())
    assert three.bler().high < one.bler().low
