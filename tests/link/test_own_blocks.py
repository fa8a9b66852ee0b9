"""A user's own channel function, estimator, moving channel and impairment."""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import plain
import pytest
from closed_forms import ONE_RESOURCE, deviation, rayleigh_ber

import scma_jax as scma
from scma_jax.link import CustomChannel, Fading, Impaired, Link, Nakagami, complex_normal

CODEWORDS = plain.random_codewords(np.random.default_rng(0), [[1, 1, 0], [0, 1, 1], [0, 1, 0], [1, 0, 0]], 4)
CODEBOOK = scma.Codebook.from_array(2 * CODEWORDS)
SYMBOLS = np.random.default_rng(1).integers(4, size=(2, 5, 3))
SENT = 2 * CODEWORDS[np.arange(3), :, SYMBOLS]


def transmitted(channel, estimator="perfect", run=lambda send: jax.jit(send)()):
    return run(lambda: scma.transmit(jax.random.key(0), CODEBOOK, SYMBOLS, channel, 0.4, estimator=estimator))


def test_a_function_gets_each_unit_at_energy_one_and_each_block_starts_a_unit():
    def two_antennas(key, codewords, n0):
        h = complex_normal(key, (1, 2, 3, 4))
        energies = (abs(codewords) ** 2).sum(axis=(1, 2))
        return (h * codewords[:, None]).sum(axis=2), h, (n0 + energies + energies[::-1])[:, None, None]

    y, h, n0 = map(np.asarray, transmitted(CustomChannel(two_antennas, frames=2)))
    assert (y.shape, h.shape, n0.shape) == ((2, 5, 2, 4), (2, 5, 2, 3, 4), (2, 5, 1, 4))
    np.testing.assert_allclose(y, (h * SENT[:, :, None]).sum(axis=3), atol=1e-5)
    assert (np.flatnonzero(np.diff(h[..., 0, 0, 0].ravel())) + 1).tolist() == [2, 4, 5, 7, 9]
    energies = (abs(SENT) ** 2).sum(axis=(2, 3))
    np.testing.assert_allclose(n0[:, 0, 0, 0], 0.4 + energies[:, 0] + energies[:, 1], rtol=1e-5)
    assert (n0[:, 4, 0, 0] > 0.5 + energies[:, 4]).all(), "codewords fill the last unit"


def test_an_estimator_gets_a_slots_gains_and_its_variance_reaches_the_detector():
    class Outdated:
        def estimate(self, key, h, n0):
            return h[:1], n0 * jnp.arange(1.0, len(h) + 1)[:, None, None]

    channel = scma.Tdl(subcarriers=4, uplink=True, coherence=3, doppler=500)
    (true_y, true_h, _), (y, h, n0) = transmitted(channel), transmitted(channel, Outdated())
    np.testing.assert_allclose(y, true_y, atol=1e-6)
    np.testing.assert_allclose(h, np.asarray(true_h)[:, [0, 0, 0, 3, 3]], atol=1e-6)
    powers = 4 * (abs(CODEWORDS) ** 2).mean(axis=2).sum(axis=0)
    np.testing.assert_allclose(n0[1], 0.4 + 0.1 * np.outer([1, 2, 3, 1, 2], powers), rtol=1e-5)


@dataclass(frozen=True)
class Turning(scma.Rayleigh):
    def fade(self, key, grid):
        return Fading(super().fade(key, grid).gains * 1j ** grid.data_symbols[:, None])


class Conjugation:
    each_user = False

    def __call__(self, key, signal):
        return Impaired(signal.conj())


@dataclass(frozen=True)
class Mirrored(scma.Awgn):
    impairments = (Conjugation(),)


@dataclass(frozen=True)
class MirroredFading(scma.Rayleigh):
    impairments = (Conjugation(),)


def test_a_moving_channel_and_an_impairment_are_one_class_each():
    h = np.asarray(transmitted(Turning(coherence=5)).h)
    np.testing.assert_allclose(h[:, 1:], 1j * h[:, :-1], atol=1e-6)
    y, _ = jax.jit(lambda: scma.transmit(jax.random.key(0), CODEBOOK, SYMBOLS, Mirrored(), 0.0))()
    np.testing.assert_allclose(y, SENT.sum(axis=2).conj(), atol=1e-5)


def summed(key, codewords, n0, gain=1.0):
    return gain * codewords.sum(axis=1), None


@pytest.mark.parametrize(
    ("channel", "cause"),
    [
        (lambda key, x: x, r"called with \(key, codewords, n0\)"),
        (
            lambda key, x, n0: x.sum(1),
            r"must return \(y, h\) or \(y, h, n0\), but returned one complex64 array",
        ),
        (lambda key, x, n0: (x.sum(1).T, None), r"y needs shape \(1, 4\)"),
        (lambda key, x, n0: (abs(x.sum(1)), None), "y must be an array of complex numbers"),
        (lambda key, x, n0: (x.sum(1), "flat"), "h must be an array"),
        (lambda key, x, n0: (x.sum(1), x[0]), r"h must be None or have shape \(1, 4\) or \(1, 3, 4\)"),
        (lambda key, x, n0: (x.sum(1), None, jnp.ones(4)), r"n0 must be a scalar or have shape \(1, 4\)"),
        (lambda key, x, n0: (x.sum(1), None, 1j), "n0 must be an array of real"),
        (lambda key, x, n0: (np.asarray(x).sum(1), None), "JAX cannot trace your channel.*jit=False"),
        (CustomChannel(summed, antennas=2), "declares 2 antennas"),
    ],
)
def test_a_wrong_channel_function_gets_one_line(channel, cause):
    with pytest.raises(scma.ScmaError, match=cause):
        transmitted(channel, run=jax.eval_shape)


@pytest.mark.parametrize(
    ("channel", "estimator", "cause"),
    [
        ("rayleigh", lambda h: h, r"called with \(key, h, n0\)"),
        ("rayleigh", lambda key, h, n0: h, "must return .estimate, error variance."),
        ("rayleigh", lambda key, h, n0: (h.T, 0), r"needs h's shape, \(1, 4\)"),
        ("rayleigh", lambda key, h, n0: (h, h), "variance must be an array of real"),
        ("rayleigh", lambda key, h, n0: (h, jnp.ones(3)), "a scalar or have h's shape"),
        ("rayleigh", lambda key, h, n0: (h if n0 > 1 else -h, 0), "JAX cannot trace your estimator"),
        (MirroredFading(), "ls", "only pilots on an OFDM grid"),
        (summed, "ls", "estimate them in that function"),
    ],
)
def test_a_wrong_estimator_gets_one_line(channel, estimator, cause):
    with pytest.raises(scma.ScmaError, match=cause):
        transmitted(channel, estimator, run=jax.eval_shape)


def test_a_functions_keywords_and_frames_are_its_settings():
    link = Link.of(partial(CustomChannel(summed, frames=2), gain=3))
    assert link.settings() == {"channel": {"name": "summed", "gain": 3, "frames": 2}}
    assert (link.unit_frames(CODEBOOK), link.own_parts, link.matched) == (2, [link.channel], False)

    def noisy(key, h, n0, variance=0.1):
        return h, variance

    settings = Link.of("rayleigh", partial(noisy, variance=0.2)).settings()["estimator"]
    assert (settings["name"].endswith("noisy"), settings["variance"]) == (True, 0.2)


@dataclass(frozen=True)
class OwnEstimate(scma.Rayleigh):
    def estimate(self, key, gains):
        return gains + 0.1 * complex_normal(key, gains.shape)


@dataclass(frozen=True)
class OneGainForAll(scma.Rayleigh):
    def gains(self, key, shape):
        return jnp.broadcast_to(complex_normal(key, shape[1:]), shape)


@pytest.mark.parametrize(
    ("channel", "estimator", "reason", "matched"),
    [
        (OwnEstimate(), "perfect", "estimation error", False),
        (Turning(), "perfect", "lays out its own gains", True),
        (Mirrored(), "perfect", "impairment", False),
        (scma.Tdl(subcarriers=4), "perfect", "TDL", True),
        (scma.Tdl(cfo=0.01), "perfect", "TDL", False),
        (summed, "perfect", "own function", False),
        ("rayleigh", "lmmse", "an estimator", False),
        ("rayleigh", lambda key, h, n0: (h, 0), "an estimator", False),
    ],
)
def test_importance_sampling_is_refused_unless_it_is_known_to_hold(channel, estimator, reason, matched):
    with pytest.raises(scma.ScmaError, match=reason):
        scma.simulate_ber(CODEBOOK, 10, channel=channel, estimator=estimator, sampling="importance")
    assert Link.of(channel, estimator).matched == matched


def test_own_gains_keep_importance_sampling_but_not_their_parents_density():
    assert Link.of(OneGainForAll()).importance_obstacle is Link.of(Nakagami(2)).importance_obstacle is None
    assert not hasattr(OneGainForAll(), "log_density")
    assert hasattr(OwnEstimate(), "log_density")


def two_branches(key, codewords, n0):
    gain_key, noise_key = jax.random.split(key)
    h = complex_normal(gain_key, (1, 2, 1)) / 2**0.5
    return h * codewords + jnp.sqrt(n0) * complex_normal(noise_key, (len(codewords), 2, 1)), h


@pytest.mark.exhaustive
def test_a_function_with_two_antennas_has_the_closed_form_ber():
    stop, channel = scma.StopRule(errors=None, frames=300_000), CustomChannel(two_branches, frames=3)
    (point,) = scma.simulate_ber(ONE_RESOURCE, 8, channel=channel, stop=stop).points
    assert point.unit_frames == 3
    assert deviation(point.ber(), rayleigh_ber(8, 2)) < 4


@pytest.mark.slow
def test_a_negative_variance_is_refused_as_nan():
    with pytest.raises(scma.ScmaError, match="NaN"):
        scma.simulate_ber(ONE_RESOURCE, 8, channel=lambda key, x, n0: (x.sum(1), None, -n0))
