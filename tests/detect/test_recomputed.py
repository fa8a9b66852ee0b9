import jax
import numpy as np
import plain
import pytest

from scma_jax import SIGNATURES, Codebook, Epa, MaxLogMpa, Mpa
from scma_jax.detect.recomputed import RECOMPUTED, forms_of
from scma_jax.link.observation import Observation

EVERY_DEGREE = [[1, 1, 1, 1, 1], [1, 1, 1, 1, 0], [0, 0, 1, 1, 1], [1, 0, 0, 0, 1], [0, 1, 0, 0, 0]]


@pytest.mark.parametrize(
    ("indicator", "size", "channel", "antennas", "with_priors"),
    [
        (SIGNATURES["4x6"].rows, 4, "awgn", 1, False),
        ([[1, 1, 1, 0], [0, 1, 1, 1]], 8, "uplink", 2, False),
        (EVERY_DEGREE, 4, "downlink", 1, True),
    ],
)
@pytest.mark.slow
def test_the_recomputed_form_agrees_with_float64(indicator, size, channel, antennas, with_priors):
    rng = np.random.default_rng(size)
    codewords = plain.random_codewords(rng, indicator, size)
    codebook = Codebook.from_array(codewords)
    detector = forms_of(Mpa(iterations=3))[RECOMPUTED]
    beliefs = jax.jit(detector.beliefs)
    for n0 in (1, 0.1, 1e-2, 1e-5):
        _, y, h, gains = plain.receive(rng, codewords, 20, n0, channel, True, antennas)
        if channel == "uplink":
            h = h[(..., *np.transpose(codebook.graph.edges))]
        frames_last = jax.tree.map(lambda values: np.moveaxis(values, 0, -1), (y, h))
        seen = Observation(*frames_last, np.full((1, 1), n0), channel == "uplink")
        priors = plain.normalized(rng.normal(size=(20, len(codewords), size))) if with_priors else None
        found = beliefs(codebook, seen, np.moveaxis(priors, 0, -1) if with_priors else None)
        posteriors = np.moveaxis(found / found.sum(axis=1, keepdims=True), -1, 0)
        expected = plain.mpa(codewords, y, gains, n0, 3, priors)
        np.testing.assert_allclose(posteriors, np.exp(expected), atol=2e-3)
        np.testing.assert_allclose(np.log(posteriors.clip(1e-15)), expected.clip(np.log(1e-15)), atol=0.05)


def test_a_form_keeps_the_detectors_settings():
    form = forms_of(Mpa(iterations=7, noise_scale=2))["recomputed"]
    assert (form.iterations, form.noise_scale, form.early_stop) == (7, 2, False)


@pytest.mark.parametrize("detector", [Mpa(fast=False), Mpa(noise_scale=0.1), MaxLogMpa(), Epa()])
def test_other_arithmetic_has_one_form(detector):
    assert forms_of(detector) == {"stored": detector}
