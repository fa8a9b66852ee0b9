import jax
import numpy as np
import plain
import pytest
from scipy import stats

import scma_jax as scma
from scma_jax.catalog.power_imbalanced import PRINTED_PARAMETERS, star_qam_mother
from scma_jax.link import complex_normal

IRREGULAR = [[1, 1, 0], [0, 1, 1], [0, 1, 0], [0, 0, 0]]


def test_codeword_m_carries_its_natural_binary_most_significant_bit_first():
    np.testing.assert_array_equal(scma.symbols_to_bits(np.array([1, 6]), 8), [[0, 0, 1], [1, 1, 0]])
    np.testing.assert_array_equal(scma.bits_to_symbols([[0, 0, 1], [1, 1, 0]]), [1, 6])


def test_n0_follows_from_the_mean_codeword_energy():
    codebook = scma.Codebook.from_array([[[2, -2, 2j, -2j]], [[4, -4, 4j, -4j]]])
    assert scma.noise_density(codebook, 10) == pytest.approx((4 + 16) / 2 / 2 / 10)
    np.testing.assert_allclose(abs(codebook.normalized().codewords[:, 0, 0]) ** 2, [0.4, 1.6])


def test_noise_is_circular_gaussian():
    samples = np.asarray(complex_normal(jax.random.key(0), (400_000,)))
    assert stats.kstest(samples.real * 2**0.5, "norm").pvalue > 1e-3
    assert stats.kstest(abs(samples) ** 2, "expon").pvalue > 1e-3
    assert stats.kstest(np.angle(samples), "uniform", (-np.pi, 2 * np.pi)).pvalue > 1e-3


def test_noise_reaches_beyond_seven_sigma(monkeypatch):
    monkeypatch.setattr(jax.random, "bits", lambda key, shape, dtype: jax.numpy.zeros(shape, dtype))
    assert abs(complex_normal(jax.random.key(0), (1,))[0]) * 2**0.5 == pytest.approx(7.54, abs=0.01)


@pytest.mark.parametrize("channel", [scma.Awgn(), scma.Rayleigh(), scma.Rician(2, uplink=True)], ids=str)
def test_transmit_is_the_faded_sum_plus_noise_of_variance_n0(channel):
    rng = np.random.default_rng(0)
    codewords, symbols = plain.random_codewords(rng, IRREGULAR, 4), rng.integers(4, size=(50, 100, 3))
    y, h = scma.transmit(jax.random.key(1), scma.Codebook.from_array(codewords), symbols, channel, 0.01)
    gains = 1 if h is None else np.reshape(h, (50, 100, -1, 4))
    noise = np.asarray(y) - (gains * codewords[np.arange(3), :, symbols]).sum(axis=-2)
    assert np.mean(abs(noise) ** 2) == pytest.approx(0.01, rel=4 / noise.size**0.5)


def test_mother_constellation_alternates_its_signs():
    np.testing.assert_allclose(
        star_qam_mother(8, 2.0), [[4, 3, 2, 1, -1, -2, -3, -4], [-1, 2, -3, 4, -4, 3, -2, 1]]
    )


@pytest.mark.parametrize("graph", ["4x6", "5x10"])
def test_construction_gives_the_printed_codebooks(graph, reference):
    users, resources, size, *numbers = (reference / f"pi_{graph}_m4.cb").read_text().split()
    printed = np.array(numbers, float).view(complex).reshape(int(users), int(resources), int(size))
    built = scma.power_imbalanced(scma.SIGNATURES[graph], 4, PRINTED_PARAMETERS[graph])
    np.testing.assert_allclose(built.codewords, printed, atol=1.5e-4)


def test_construction_is_differentiable_and_has_the_energies_it_is_given():
    def energy(parameters):
        return scma.power_imbalanced(scma.SIGNATURES["4x6"], 16, parameters).mean_energy

    value, gradient = jax.value_and_grad(energy)(scma.Parameters(np.array([4.0, 8, 12]), np.ones(3), 2.0))
    assert value == pytest.approx(1, rel=1e-5)
    np.testing.assert_allclose([*gradient.energies, gradient.omega], [4 / 96] * 3 + [0], atol=1e-6)


@pytest.mark.parametrize(
    ("codewords", "cause"),
    [
        ([[[1, np.nan]]], "user 1, resource 1, codeword 2 is NaN"),
        ([[[1, 2, 3]]], "power of two"),
        ([[[1, -1]], [[0, 1e-17]]], "user 2 is silent"),
        ([[[1, -1], [1]]], "equal length"),
        ([[1, -1]], r"shape \(J, K, M\)"),
    ],
)
def test_a_bad_codebook_is_refused_with_its_cause(codewords, cause):
    with pytest.raises(scma.ScmaError, match=cause):
        scma.Codebook.from_array(codewords)
