"""The fast MPA where y is not what the receiver's model says."""

import jax
import numpy as np
import plain
import pytest

import scma_jax as scma
from scma_jax.detect.batches import initial_messages, soft_output
from scma_jax.link.observation import Observation

CODEBOOK = scma.resolve("pi_4x6_m4").codebook.normalized()
SMALL = scma.Codebook.from_array(
    plain.random_codewords(np.random.default_rng(0), [[1, 1, 0], [0, 1, 1], [1, 0, 1]], 4)
)


def scene(codebook, frames, true_n0, least_assumed):
    """Every frame and resource assumes its own N0, from the true one down."""
    rng = np.random.default_rng(1)
    sent, y, h, gains = plain.receive(rng, codebook.codewords, frames, true_n0, "downlink")
    n0 = np.geomspace(true_n0, least_assumed, frames)[:, None] * rng.uniform(0.7, 1, y.shape)
    return sent, y, h, n0, (codebook.codewords, y, gains, n0[:, None])


def test_fast_llrs_are_those_of_float64_under_too_small_an_n0_and_confidently_wrong_priors():
    _, y, h, n0, truth = scene(SMALL, 300, 0.1, 1e-4)
    prior_llrs = np.random.default_rng(2).normal(0, 1, (300, 3, 2)) * np.tile([1, 100], 150)[:, None, None]
    log_priors = prior_llrs @ np.array([[1, 1, -1, -1], [1, -1, 1, -1]]) / 2
    expected = plain.llrs(plain.mpa(*truth, 4, log_priors))
    found = scma.mpa(SMALL, y, h, n0, prior_llrs=prior_llrs, iterations=4, fast=True)
    np.testing.assert_allclose(found.llrs.clip(-30, 30), expected.clip(-30, 30), atol=0.05)


@pytest.mark.slow
def test_early_stopping_decides_as_float64_does():
    sent, y, h, n0, truth = scene(CODEBOOK, 4000, 0.04, 1e-5)
    expected = plain.mpa(*truth, 10).argmax(axis=-1)
    found = scma.mpa(CODEBOOK, y, h, n0, fast=True, early_stop=True).symbols
    errors = (expected != sent).sum()
    assert errors > 300
    assert (found != expected).sum() <= 0.02 * errors


@pytest.mark.slow
def test_a_decoders_llrs_and_the_kept_messages_are_right():
    _, y, h, n0, truth = scene(SMALL, 100, 0.1, 1e-4)
    observation = Observation(np.complex64(y.T), np.complex64(h.T), np.float32(n0.T), False, matched=False)
    detector = scma.Mpa(iterations=2)
    detect = jax.jit(lambda messages: soft_output(detector, SMALL, observation, None, messages))
    first = detect(initial_messages(detector, SMALL, observation))
    expected = plain.llrs(plain.mpa(*truth, 2)).transpose(1, 2, 0)
    np.testing.assert_allclose(first.llrs.clip(-30, 30), expected.clip(-30, 30), atol=0.05)
    # Kept as probabilities, the messages saturate, which tips a rare decision.
    expected = plain.llrs(plain.mpa(*truth, 4)).transpose(1, 2, 0)
    assert np.mean((detect(first.messages).llrs < 0) != (expected < 0)) < 0.02


@pytest.mark.slow
def test_the_gradient_passes_through_frames_that_underflowed():
    _, y, h, n0, (codewords, _, gains, plain_n0) = scene(SMALL, 40, 0.3, 3e-3)
    direction = plain.normal(np.random.default_rng(3), *y.shape)

    def loss(step):
        return scma.mpa(SMALL, y + step * direction, h, n0, iterations=2, fast=True).llrs.clip(-30, 30).sum()

    above, below = (
        plain.llrs(plain.mpa(codewords, y + step * direction, gains, plain_n0, 2)).clip(-30, 30).sum()
        for step in (1e-7, -1e-7)
    )
    assert jax.grad(loss)(0.0) == pytest.approx((above - below) / 2e-7, rel=2e-3)
