from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import plain
import pytest

from scma_jax.catalog.power_imbalanced import SIGNATURES
from scma_jax.codebook import Codebook
from scma_jax.detect import epa, maximum_likelihood, maxlog_mpa, mpa
from scma_jax.errors import ScmaError
from scma_jax.xla.fast_exp import exp2
from scma_jax.xla.fast_log_sum import log_sum

TREE = [[1, 1, 1, 0, 0], [0, 0, 1, 1, 0], [0, 0, 1, 0, 1], [0, 0, 0, 0, 1]]
CHANNELS = ["awgn", "downlink", "uplink"]


def random_graph(seed):
    rng = np.random.default_rng(seed)
    indicator = np.zeros((rng.integers(3, 6), rng.integers(3, 6)), int)
    for column in indicator.T:
        column[rng.choice(len(column), rng.integers(1, 4), replace=False)] = 1
    return indicator


SYSTEMS = {
    "4x6": (SIGNATURES["4x6"].rows, 4, "downlink"),
    "5x10": (SIGNATURES["5x10"].rows, 4, "awgn"),
    "one resource": ([[1, 1, 1]], 2, "uplink"),
    "one user, idle resource": ([[1], [0], [1]], 16, "downlink"),
    "three resources a user": ([[1, 1, 1, 0], [1, 1, 0, 1], [1, 0, 1, 1], [0, 1, 1, 1]], 4, "uplink"),
    **{f"random {seed}": (random_graph(seed), (2, 4)[seed % 2], CHANNELS[seed % 3]) for seed in range(4)},
}


def scene(indicator, size, channel, n0, frames=200, seed=0, deep_fades=False):
    rng = np.random.default_rng(seed)
    codewords = plain.random_codewords(rng, indicator, size)
    return (
        codewords,
        Codebook.from_array(codewords),
        *plain.receive(rng, codewords, frames, n0, channel, deep_fades),
    )


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.slow
def test_fast_mpa_agrees_with_float64_from_minus_10_to_60_db(system):
    indicator, size, channel = SYSTEMS[system]
    for ebn0_db in range(-10, 61, 10):
        n0 = 10 ** (-ebn0_db / 10) / np.log2(size)
        codewords, codebook, _, y, h, gains = scene(indicator, size, channel, n0, 100, deep_fades=True)
        expected = plain.mpa(codewords, y, gains, n0, 4)
        found = mpa(codebook, y, h, n0, iterations=4, fast=True)
        assert np.isfinite(found.llrs).all()
        # At 60 dB, rounding y to float32 moves it by 1e-4 of the noise.
        np.testing.assert_allclose(found.posteriors, np.exp(expected), atol=3e-3)
        np.testing.assert_allclose(
            np.clip(found.llrs, -40, 40), np.clip(plain.llrs(expected), -40, 40), atol=0.05
        )


@pytest.mark.parametrize("system", ["4x6", "random 2"])
@pytest.mark.parametrize(("detector", "total"), [(mpa, plain.logsumexp), (maxlog_mpa, np.max)])
def test_log_domain_llrs_are_unsaturated_even_with_a_wrong_n0(system, detector, total):
    for true_n0, assumed_n0 in [(1.0, 1.0), (1e-4, 1e-4), (0.1, 1e-3)]:
        codewords, codebook, _, y, h, gains = scene(*SYSTEMS[system], true_n0, 50)
        expected = plain.llrs(plain.mpa(codewords, y, gains, assumed_n0, 3, total=total), total)
        found = detector(codebook, y, h, 2 * assumed_n0, iterations=3, noise_scale=0.5)
        np.testing.assert_allclose(found.llrs, expected, rtol=1e-3, atol=0.02)


@pytest.mark.parametrize("channel", CHANNELS)
@pytest.mark.slow
def test_mpa_on_a_tree_and_ml_equal_the_exact_marginals(channel):
    codewords, codebook, _, y, h, gains = scene(TREE, 4, channel, 0.2, 30)
    priors = np.random.default_rng(1).dirichlet(np.ones(4), (30, 5))
    expected = plain.exact(codewords, y, gains, 0.2, np.log(priors))
    for found in (
        mpa(codebook, y, h, 0.2, priors, fast=True),
        maximum_likelihood(codebook, y, h, 0.2, priors),
    ):
        np.testing.assert_allclose(found.posteriors, np.exp(expected), atol=1e-4)
        np.testing.assert_allclose(found.llrs.clip(-60, 60), plain.llrs(expected).clip(-60, 60), atol=2e-3)


def test_prior_llrs_are_bit_priors_even_when_certain_or_confidently_wrong():
    codewords, codebook, _, y, h, gains = scene(TREE, 4, "awgn", 0.01, 20)
    prior_llrs = np.random.default_rng(2).normal(0, 150, (20, 5, 2))
    first, second = prior_llrs[..., :1] / 2, prior_llrs[..., 1:] / 2
    log_priors = first * np.array([1, 1, -1, -1]) + second * np.array([1, -1, 1, -1])
    expected = plain.llrs(plain.exact(codewords, y, gains, 0.01, log_priors))
    np.testing.assert_allclose(mpa(codebook, y, h, 0.01, prior_llrs=prior_llrs).llrs, expected, atol=0.01)
    certain = mpa(codebook, y, h, 0.01, prior_llrs=np.inf * prior_llrs)
    assert np.isfinite(certain.llrs).all()
    np.testing.assert_array_equal(certain.bits, prior_llrs < 0)


def test_any_batch_shape_and_an_n0_for_each_frame_and_resource():
    n0 = np.random.default_rng(3).uniform(0.1, 1, (600, 4))
    codewords, codebook, _, y, h, gains = scene(TREE, 2, "downlink", 0.3, 600)
    expected = np.exp(plain.exact(codewords, y, gains, n0[:, None]))
    found = mpa(codebook, *(values.reshape(3, 200, 4) for values in (y, h, n0)))
    np.testing.assert_allclose(found.posteriors, expected.reshape(3, 200, 5, 2), atol=1e-4)
    one_by_one = jax.vmap(lambda *frame: mpa(codebook, *frame).posteriors)(y, h, n0)
    np.testing.assert_allclose(one_by_one, expected, atol=1e-4)


@pytest.mark.parametrize("fast", [False, True])
@pytest.mark.slow
def test_gradient_matches_finite_differences_of_the_float64_detector(fast):
    codewords, codebook, symbols, y, h, gains = scene(SIGNATURES["4x6"].rows, 4, "downlink", 0.1, 40)
    direction = plain.random_codewords(np.random.default_rng(5), SIGNATURES["4x6"].rows, 4)

    def loss(step):
        moved = Codebook(codewords + step * direction, codebook.graph)
        found = mpa(moved, y, h, 0.1, iterations=3, fast=fast)
        return -jnp.take_along_axis(found.log_posteriors, symbols[..., None], -1).mean()

    def plain_loss(step):
        logs = plain.mpa(codewords + step * direction, y, gains, 0.1, 3)
        return -np.take_along_axis(logs, symbols[..., None], -1).mean()

    assert jax.grad(loss)(0.0) == pytest.approx((plain_loss(1e-6) - plain_loss(-1e-6)) / 2e-6, rel=2e-3)


def test_float64_inputs_stay_float64():
    codewords, codebook, _, y, h, gains = scene(TREE, 2, "uplink", 0.2, 10)
    with jax.enable_x64(True):
        found = np.asarray(mpa(codebook, y, h, 0.2, fast=True).posteriors)
    np.testing.assert_allclose(found, np.exp(plain.exact(codewords, y, gains, 0.2)), atol=1e-12)


@pytest.mark.parametrize("detector", [mpa, partial(mpa, fast=True), maxlog_mpa, maximum_likelihood, epa])
def test_an_n0_of_zero_gives_the_sent_symbols(detector):
    _, codebook, symbols, y, h, _ = scene([[1, 1], [1, 0]], 4, "uplink", 0, 20)
    for n0, noise in [(0.0, 0), (1e-38, 0), (0.0, 1e-4)]:
        found = detector(codebook, y + noise, h, n0)
        assert np.isfinite(found.llrs).all()
        np.testing.assert_array_equal(found.symbols, symbols)


def test_under_jit_an_n0_of_zero_serves_and_a_negative_one_gives_nan():
    _, codebook, symbols, y, h, _ = scene([[1, 1], [1, 0]], 4, "uplink", 0, 20)
    detect = jax.jit(lambda n0: mpa(codebook, y, h, n0, fast=True))
    np.testing.assert_array_equal(detect(0.0).symbols, symbols)
    assert np.isnan(detect(-1.0).llrs).all()


def test_no_frames_give_no_results():
    _, codebook, _, y, h, _ = scene(TREE, 4, "downlink", 0.1, 3)
    assert mpa(codebook, y[:0], h[:0], 0.1).llrs.shape == (0, 5, 2)


def test_fast_log_sum_is_accurate_over_its_range():
    terms = np.float32([np.linspace(-20, 20, 40_001), np.zeros(40_001), np.full(40_001, -1e30)])
    np.testing.assert_allclose(
        jax.jit(log_sum)(list(terms)), np.logaddexp(np.float64(terms[0]), 0), atol=2e-5
    )


def test_fast_exp2_is_accurate_over_its_range():
    exponents = np.linspace(-125, 126, 100_001, dtype=np.float32)
    np.testing.assert_allclose(jax.jit(exp2)(exponents), np.exp2(exponents.astype(float)), rtol=4e-6)
    assert 0 < exp2(jnp.float32(-1e30)) < 1e-37


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"y": np.zeros((7, 3))}, "y needs shape"),
        ({"h": np.ones((7, 5))}, "h needs shape"),
        ({"n0": np.ones(7)}, "n0 is a scalar"),
        ({"priors": np.ones((7, 5, 3))}, "priors needs shape"),
        ({"n0": -0.1}, "cannot be negative"),
        ({"n0": np.nan}, "n0 holds NaN"),
        ({"n0": np.inf}, "n0 holds NaN or a value that is infinite"),
        ({"y": np.full((7, 4), np.nan + 0j)}, "y holds NaN"),
        ({"h": np.full((7, 4), np.inf + 0j)}, "h holds NaN"),
        ({"y": np.full((7, 4), 1e30 + 0j)}, "scale is beyond float32"),
        (
            {"y": np.full((7, 4), 1e-25 + 0j), "h": np.full((7, 4), 1e-25 + 0j), "n0": 1e-52},
            "scale is beyond",
        ),
        ({"priors": np.full((7, 5, 2), -0.7)}, "priors must be"),
        ({"iterations": 0}, "iterations must be"),
    ],
)
def test_bad_arguments_are_named(change, cause):
    _, codebook, _, y, h, _ = scene(TREE, 2, "downlink", 0.2, 7)
    with pytest.raises(ScmaError, match=cause):
        mpa(codebook, **{"y": y, "h": h, "n0": 0.2, **change})
