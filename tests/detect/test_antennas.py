import numpy as np
import plain
import pytest

from scma_jax.catalog.power_imbalanced import SIGNATURES
from scma_jax.codebook import Codebook
from scma_jax.detect import maximum_likelihood, maxlog_mpa, mpa
from scma_jax.errors import ScmaError

IRREGULAR = [[1, 1, 1, 0], [0, 0, 1, 1], [0, 1, 0, 0]]


def scene(indicator, channel, antennas, n0, frames=60):
    rng = np.random.default_rng(antennas)
    codewords = plain.random_codewords(rng, indicator, 4)
    _, y, h, gains = plain.receive(rng, codewords, frames, n0, channel, True, antennas)
    return codewords, Codebook.from_array(codewords), y, h, gains


@pytest.mark.parametrize(
    ("channel", "antennas"), [("uplink", 2), ("uplink", 4), ("uplink", 64), ("downlink", 3), ("awgn", 7)]
)
@pytest.mark.slow
def test_fast_mpa_agrees_with_float64_from_minus_10_to_60_db(channel, antennas):
    for ebn0_db in range(-10, 61, 10):
        n0 = 10 ** (-ebn0_db / 10) / 2
        codewords, codebook, y, h, gains = scene(SIGNATURES["4x6"].rows, channel, antennas, n0)
        expected = plain.mpa(codewords, y, gains, n0, 3)
        found = mpa(codebook, y, h, n0, antennas=antennas, iterations=3, fast=True)
        np.testing.assert_allclose(found.posteriors, np.exp(expected), atol=3e-3)
        np.testing.assert_allclose(found.llrs.clip(-40, 40), plain.llrs(expected).clip(-40, 40), atol=0.05)


@pytest.mark.parametrize(
    ("detector", "reference", "total"),
    [
        (maxlog_mpa, lambda *seen: plain.mpa(*seen, 10, total=np.max), np.max),
        (maximum_likelihood, plain.exact, plain.logsumexp),
    ],
)
def test_log_domain_detectors_agree_with_float64_with_an_n0_for_each_resource(detector, reference, total):
    for ebn0_db in range(-10, 61, 10):
        n0 = 10 ** (-ebn0_db / 10) * np.array([[[0.5, 1, 0.2]]])
        codewords, codebook, y, h, gains = scene(IRREGULAR, "uplink", 2, n0)
        expected = plain.llrs(reference(codewords, y, gains, n0), total)
        np.testing.assert_allclose(
            detector(codebook, y, h, n0, antennas=2).llrs, expected, rtol=1e-3, atol=0.02
        )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"antennas": 3}, r"y needs shape \(..., 3, 3\)"),
        ({"antennas": 65}, "antennas must be"),
        ({"h": np.ones((60, 3, 4, 3))}, "h needs shape"),
        ({"n0": np.ones((1, 2, 1))}, "same on all antennas"),
    ],
)
def test_bad_arguments_are_named(change, cause):
    _, codebook, y, h, _ = scene(IRREGULAR, "uplink", 2, 0.1)
    with pytest.raises(ScmaError, match=cause):
        mpa(codebook, **{"y": y, "h": h, "n0": 0.1, "antennas": 2, **change})


@pytest.mark.parametrize(("channel", "antennas"), [("downlink", 3), ("uplink", 4)])
@pytest.mark.slow
def test_fast_mpa_holds_when_an_estimation_error_is_all_the_noise(channel, antennas):
    """The residual's variance depends on the codewords, so in some frames it is several times the assumed."""
    rng, error = np.random.default_rng(0), 1e-3
    codewords = plain.random_codewords(rng, SIGNATURES["4x6"].rows, 4)
    n0 = error * (abs(codewords) ** 2).mean(axis=2).sum(axis=0)[None, None]
    _, y, h, gains = plain.receive(rng, codewords, 2000, 0, channel, True, antennas)
    wrong = error**0.5 * plain.normal(rng, *h.shape)
    expected = plain.mpa(codewords, y, gains + wrong.reshape(2000, antennas, -1, 4), n0, 3)
    found = mpa(Codebook.from_array(codewords), y, h + wrong, n0, antennas=antennas, iterations=3, fast=True)
    np.testing.assert_allclose(found.posteriors, np.exp(expected), atol=3e-3)
