import csv

import jax
import numpy as np
import plain
import pytest
from closed_forms import QPSK

import scma_jax as scma
from scma_jax.link.channels.tdl import taps_of
from scma_jax.link.interleaver import Interleaver

CODEWORDS = plain.random_codewords(np.random.default_rng(0), [[1, 1, 0], [0, 1, 1], [0, 1, 0], [1, 0, 0]], 4)
CODEBOOK = scma.Codebook.from_array(CODEWORDS)
KEY = jax.random.key(0)


def gains_of(channel, *batch):
    return np.asarray(scma.transmit(KEY, CODEBOOK, np.zeros((*batch, 3), int), channel, 0.0).h)


@pytest.mark.parametrize(
    "channel",
    [
        scma.Awgn(antennas=2, user_gains_db=[6, 0, -6]),
        scma.Rayleigh(antennas=3),
        scma.Rayleigh(user_gains_db=[6, 0, -6]),
        scma.Rician(2, uplink=True, antennas=2, csi_error=0.1, user_gains_db=[6, 0, -6]),
        scma.Tdl(uplink=True, antennas=2, csi_error=0.2, subcarriers=4),
    ],
    ids=str,
)
@pytest.mark.slow
def test_what_the_known_gains_leave_of_y_has_the_assumed_variance_on_each_antenna(channel):
    count, n0 = 20_000, 0.05
    symbols = np.random.default_rng(1).integers(4, size=(count, 3))
    y, h = scma.transmit(KEY, CODEBOOK, symbols, channel, n0)
    y, h = np.reshape(y, (count, channel.antennas, 4)), np.reshape(h, (count, channel.antennas, -1, 4))
    rest = y - (h * CODEWORDS[np.arange(3), :, symbols][:, None]).sum(axis=2)
    powers = 10 ** (np.array(channel.user_gains_db or [0, 0, 0]) / 10)
    variance = n0 + channel.csi_error * powers @ (abs(CODEWORDS) ** 2).mean(axis=2)
    np.testing.assert_allclose(scma.assumed_noise(CODEBOOK, channel, n0), variance, rtol=1e-5)
    # The square of a product of two Gaussians has a standard deviation of up to twice its mean.
    np.testing.assert_allclose((abs(rest) ** 2).mean(axis=0) / variance, 1, atol=8 / count**0.5)
    known_power = (abs(h[:, :, 0, 0]) ** 2).mean(axis=0) / (powers[0] if h.shape[2] > 1 else 1)
    np.testing.assert_allclose(known_power, 1 - channel.csi_error, atol=4 / count**0.5)
    if channel.antennas > 1:
        assert abs(np.corrcoef(rest[:, 0, 0], rest[:, 1, 0])[0, 1]) < 4 / count**0.5


@pytest.mark.slow
def test_gains_and_their_estimates_hold_for_the_coherence_and_each_block_starts_anew():
    def changes(channel):
        h = gains_of(channel, 2, 10)[..., 0].ravel()
        return (np.flatnonzero(h[1:] != h[:-1]) + 1).tolist()

    assert changes(scma.Rayleigh(coherence=4, csi_error=0.1)) == [4, 8, 10, 14, 18]
    assert changes(scma.Rayleigh(coherence="block")) == changes(scma.Rayleigh(coherence=50)) == [10]


def test_a_tdl_keeps_each_subcarriers_gain_for_the_coherence():
    h = gains_of(scma.Tdl(subcarriers=13, coherence=2), 12).reshape(2, 2, 12)
    np.testing.assert_array_equal(h[:, 0], h[:, 1])
    assert len(np.unique(h)) == 24


@pytest.mark.parametrize(
    ("profile", "mapping"),
    [("A", "adjacent"), ("B", "spread"), ("C", "adjacent"), ("D", "spread"), ("E", "adjacent")],
)
@pytest.mark.slow
def test_tdl_gains_have_unit_power_and_the_correlation_of_their_taps(profile, mapping):
    count, (delays, powers, _) = 20_000, taps_of(profile)
    channel = scma.Tdl(profile, 1e-6, 60e3, 12, mapping, uplink=True)
    h = gains_of(channel, count, 3)
    subcarrier = np.arange(12).reshape(3, 4) if mapping == "adjacent" else np.arange(12).reshape(4, 3).T
    own, apart = h[:, :, 1, :3].reshape(count, -1), subcarrier[:, :3].ravel() * 60e3
    expected = np.exp(-2j * np.pi * (apart[:, None] - apart)[..., None] * delays * 1e-6) @ powers
    np.testing.assert_allclose(np.diag(expected), 1)
    np.testing.assert_allclose(own.T @ own.conj() / count, expected, atol=4 / count**0.5)
    assert abs(np.mean(h[:, 0, 0, 0] * h[:, 0, 1, 0].conj())) < 4 / count**0.5, "users are independent"
    line_of_sight = powers[0] if profile in "DE" else 0
    assert np.mean(abs(own[:, 0]) ** 4) == pytest.approx(2 - line_of_sight**2, abs=4 * (20 / count) ** 0.5)


@pytest.mark.parametrize("profile", "ABCDE")
def test_tdl_taps_have_a_delay_spread_of_one(profile):
    delays, powers, _ = taps_of(profile)
    assert (powers @ delays**2 - (powers @ delays) ** 2) ** 0.5 == pytest.approx(1, abs=0.01)


def test_tdl_taps_are_the_standards(reference):
    rows = list(csv.DictReader((reference / "tdl.csv").read_text().splitlines()))
    for profile in "ABCDE":
        table = np.array(
            [[r["normalised_delay"], r["power_db"]] for r in rows if r["profile"] == profile], float
        )
        delays, powers, _ = taps_of(profile)
        np.testing.assert_array_equal(delays, table[:, 0])
        np.testing.assert_allclose(10 * np.log10(powers / powers[0]), table[:, 1] - table[0, 1], atol=1e-9)


@pytest.mark.parametrize(("n", "bits"), [(24, 2), (25, 3), (7, 1)])
def test_the_interleaver_is_a_permutation_that_differs_between_users_and_blocks(n, bits):
    interleaver = Interleaver.draw(KEY, (2, 5), n, bits)
    places = np.broadcast_to(np.arange(1.0, n + 1), (2, 5, n))
    spread = np.asarray(interleaver.to_frames(places))
    np.testing.assert_array_equal(interleaver.to_blocks(spread), places)
    assert (
        len({order.tobytes() for order in spread.reshape(2, bits, 5, -1).swapaxes(1, 2).reshape(10, -1)}) > 6
    )
    coded = np.random.default_rng(0).integers(2, size=(2, 5, n))
    symbols = interleaver.to_symbols(coded, np.ones((2, 5, -n % bits), int))
    sent = np.moveaxis(scma.symbols_to_bits(symbols, 2**bits), -1, 1)
    np.testing.assert_array_equal(interleaver.to_blocks(sent), coded)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: scma.transmit(KEY, CODEBOOK, [1, 2, 4], scma.Awgn(), 0.1), "from 0 to 3, but one is 4"),
        (lambda: scma.superimpose(CODEBOOK, [1, 2, -1]), "one is -1"),
        (lambda: scma.symbols_to_bits([0.5], 4), "one is 0.5"),
        (lambda: scma.bits_to_symbols([1, -1]), "0 or 1, but one is -1"),
        (lambda: scma.transmit(KEY, CODEBOOK, [1, 2, 3], scma.Awgn(), -1), "n0 is a variance"),
        (lambda: scma.transmit(KEY, CODEBOOK, [1, 2, 3], scma.Awgn(), np.nan), "n0 is a variance"),
        (lambda: scma.transmit(KEY, CODEBOOK, [1, 2, 3], scma.Rayleigh, 1), "an object such as Rayleigh"),
        (lambda: scma.transmit(KEY, CODEBOOK, [1, 2, 3], "rain", 1), "choose from awgn"),
        (lambda: jax.grad(lambda x: scma.Codebook.from_array([[x * QPSK]]).mean_energy)(1.0), "use Codebook"),
    ],
)
def test_what_would_give_nan_or_a_wrong_value_is_refused(call, cause):
    with pytest.raises(scma.ScmaError, match=cause):
        call()


def test_under_jit_a_symbol_out_of_range_is_nan_and_no_codeword():
    signal = jax.jit(scma.superimpose)(CODEBOOK, np.array([[0, 1, 2], [0, 1, 4], [0, -1, 2]]))
    np.testing.assert_array_equal(np.isnan(signal).all(axis=1), [False, True, True])


def test_noise_density_takes_a_list_a_record_and_a_code_rate():
    record = scma.CodebookRecord("qpsk", scma.Codebook.from_array([[QPSK]]))
    np.testing.assert_allclose(scma.noise_density(record, [0, 10], code_rate=0.5), [2, 0.2])
