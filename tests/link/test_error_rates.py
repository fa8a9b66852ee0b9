"""Error rates of a receiver that estimates: closed forms, published points, a plain model, and coverage."""

import csv
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import plain
import plain_ldpc
import plain_ofdm
import pytest
from closed_forms import deviation
from scipy import integrate, stats
from scipy.special import j0

import scma_jax as scma
from scma_jax.link import CustomChannel, LeastSquares, Lmmse, Nakagami, complex_normal
from scma_jax.simulate import Unit

BPSK = scma.Codebook.from_array([[[1, -1]]])
MOVING = scma.Tdl(subcarriers=6, coherence=8, doppler=300, delay_spread=3e-6)
FIRST_SYMBOL, TWO_SYMBOLS = LeastSquares(3, symbols=[0]), Lmmse(symbols=[1, 6], every=2)


def point(codebook, ebn0_db, frames, **link):
    return scma.simulate_ber(
        codebook, ebn0_db, stop=scma.StopRule(errors=None, frames=frames), **link
    ).points[0]


def mean_and_error(found, unit):
    """Errors in an independent unit, and their standard error."""
    _, total, squares = found.sums[:, unit, -1]
    units = found.frames / found.unit_frames
    return total / units, ((squares - total**2 / units) / (units - 1) / units) ** 0.5


def ber_of(correlation):
    """One BPSK user in Rayleigh fading, from the correlation of y·x* and ĥ."""
    return np.mean(1 - correlation) / 2


def pilot_ber(n0, boost=1.0, drift=1.0):
    return ber_of(drift / np.sqrt((1 + n0) * (1 + n0 / boost)))


def lmmse_ber(n0):
    variances = plain_ofdm.estimator_matrix(MOVING, TWO_SYMBOLS, 8, 0, n0)[2]
    return ber_of(np.sqrt((1 - variances[plain_ofdm.data_places(MOVING, 8, [1, 6], 1)]) / (1 + n0)))


def nakagami_ber(snr, m):
    return integrate.quad(lambda x: (1 + snr / m / np.sin(x) ** 2) ** -m, 0, np.pi / 2, epsabs=0)[0] / np.pi


def offset_ber(cfo, size, n0):
    """A flat channel and a known common phase: each pattern of the other bits leaves a real amplitude."""
    turns = np.exp(2j * np.pi * cfo * np.arange(size) / size)
    others = 1 - 2 * (np.arange(2 ** (size - 1))[:, None] >> np.arange(size) & 1)
    amplitudes = (plain_ofdm.turned(others, turns)[:, -1] * np.exp(-1j * np.angle(turns.mean()))).real
    return ber_of(amplitudes / np.sqrt(amplitudes**2 + n0))


OUTDATED = pilot_ber(0.01, 10**0.3, j0(2 * np.pi * 300 * np.arange(1, 8) / 14e3))
OFFSET = scma.Tdl(subcarriers=6, delays=[0], powers_db=[0], cfo=0.3, known_phase=True)
CLOSED_FORMS = {
    "flat ls": (
        {"channel": scma.Rayleigh(coherence=4), "estimator": LeastSquares(-3)},
        10,
        pilot_ber(0.1, 10**-0.3),
    ),
    "outdated": ({"channel": MOVING, "estimator": FIRST_SYMBOL}, 20, OUTDATED),
    "nakagami": ({"channel": Nakagami(2.5)}, 6, nakagami_ber(10**0.6, 2.5)),
    "flat lmmse": ({"channel": "rayleigh_uplink", "estimator": "lmmse"}, 10, pilot_ber(0.1)),
    "lmmse": ({"channel": MOVING, "estimator": TWO_SYMBOLS}, 10, lmmse_ber(0.1)),
    "offset": ({"channel": OFFSET}, 10, offset_ber(0.3, 6, 0.1)),
    "deep nakagami": ({"channel": Nakagami(0.6), "sampling": "importance"}, 60, nakagami_ber(1e6, 0.6)),
    "mild nakagami": ({"channel": Nakagami(3), "sampling": "importance"}, 25, nakagami_ber(10**2.5, 3)),
}


@pytest.mark.slow
def test_one_bpsk_user_with_an_outdated_estimate_has_the_closed_form_ber():
    link, ebn0_db, ber = CLOSED_FORMS["outdated"]
    found = point(BPSK, ebn0_db, 2_000_000, **link)
    assert deviation(found.ber(), ber) < 4
    assert found.ber().high < 1.05 * ber


def check_coverage(estimates, ber):
    covered = sum(low <= ber <= high for _, low, high in estimates)
    values = [estimate.value for estimate in estimates]
    print(f"{covered} of 200 cover {ber:.4g}; their mean is {np.mean(values):.4g}")
    assert abs(np.mean(values) - ber) < 4 * stats.sem(values)
    assert 180 <= covered <= 198


@pytest.mark.exhaustive
@pytest.mark.parametrize("case", CLOSED_FORMS)
def test_one_bpsk_user_has_the_closed_form_ber_and_intervals_cover_it_over_200_seeds(case):
    link, ebn0_db, ber = CLOSED_FORMS[case]
    check_coverage([point(BPSK, ebn0_db, 100_000, seed=seed, **link).ber() for seed in range(200)], ber)


@pytest.mark.exhaustive
def test_intervals_cover_behind_a_function():
    def held(key, codewords, n0):
        gain_key, noise_key = jax.random.split(key)
        h = complex_normal(gain_key, (1, 1))
        return h * codewords.sum(axis=1) + jnp.sqrt(n0) * complex_normal(noise_key, (len(codewords), 1)), h

    # Each Eb/N0 has its own random stream, and one curve traces the function once.
    points, stop = 10 + 1e-5 * np.arange(200), scma.StopRule(errors=None, frames=100_000)
    curve = scma.simulate_ber(BPSK, points, channel=CustomChannel(held, frames=50), stop=stop)
    check_coverage([found.ber() for found in curve.points], ber_of(1.1**-0.5))


@pytest.mark.exhaustive
def test_importance_sampling_agrees_with_plain_sampling_in_a_nakagami_uplink():
    plain_ber, biased = (
        point("huawei", 16, 1_000_000, channel=Nakagami(1.8, uplink=True), sampling=sampling).ber()
        for sampling in ("plain", "importance")
    )
    assert deviation(biased, plain_ber.value, (plain_ber.high - plain_ber.low) / 3.92) < 4


def check_published_row(row, most_symbols):
    channel = scma.Tdl(
        subcarriers=1024,
        mapping="spread",
        cyclic_prefix=32,
        delays=np.array([0, 1, 3, 5, 8, 10, 14, 19]) / (1024 * 15e3),
        powers_db=10 * np.log10([0.36, 0.24, 0.15, 0.1, 0.06, 0.04, 0.025, 0.017]),
        cfo=float(row["cfo"]),
        phase_noise=float(row["phase_noise"]),
    )
    symbols = int(row["ofdm_symbols"])
    found = point(row["codebook"], float(row["ebn0_db"]), 256 * min(symbols, most_symbols), channel=channel)
    errors, spread = mean_and_error(found, Unit.BIT)
    apart = (errors - int(row["bit_errors"]) / symbols) / spread / (1 + found.frames / 256 / symbols) ** 0.5
    print(f"{row['cfo']} {row['phase_noise']}: {found.ber().value:.3e} for {row['ber']}, {apart:+.1f} errors")
    assert abs(apart) < 4


@pytest.fixture
def published(reference):
    rows = csv.DictReader((reference / "ofdm.csv").read_text().splitlines())
    return [row for row in rows if float(row["ber"]) > 1e-5]


@pytest.mark.slow
def test_the_default_detector_matches_a_published_point_with_an_offset_and_phase_noise(published):
    check_published_row(next(row for row in published if row["ber"] == "2.8071e-03"), 2000)


@pytest.mark.exhaustive
def test_the_default_detector_matches_every_published_point(published):
    assert len(published) == 15
    for row in published:
        check_published_row(row, 10_000)


@pytest.mark.parametrize(
    ("kind", "slots"),
    [
        pytest.param(Lmmse, 1000, marks=pytest.mark.slow),
        pytest.param(LeastSquares, 6000, marks=pytest.mark.exhaustive),
    ],
)
def test_a_coded_uplink_with_everything_on_agrees_with_the_plain_model(kind, slots):
    rng = np.random.default_rng(0)
    codewords = plain.random_codewords(rng, [[1, 1, 0], [0, 1, 1], [1, 0, 1]], 4)
    matrix = plain_ldpc.random_matrix(0, 24, 48, weights=(3,))
    matrix = matrix[matrix.sum(axis=1) > 1]
    code, estimator = (
        scma.AlistLdpc(matrix, iterations=8, schedule="flooding", early_stop=False),
        kind(2, [1, 6], 3),
    )
    channel = scma.Tdl("A", 1e-6, 30e3, 12, uplink=True, antennas=2, coherence=8, user_gains_db=[2, 0, -3])
    channel = replace(
        channel, doppler=1200, cyclic_prefix=4, cfo=[0.08, -0.1, 0], phase_noise=0.05, known_phase=True
    )
    ebn0_db = 7
    n0 = code.n / code.k / 2 * 10 ** (-ebn0_db / 10)

    bits = rng.integers(2, size=(slots, 3, code.k))
    coded = bits @ np.asarray(code.encode(np.eye(code.k, dtype=int))) % 2
    assert not (coded @ matrix.T % 2).any()
    order = rng.random(coded.shape).argsort(axis=-1)
    sent = (np.take_along_axis(coded, order, -1).reshape(slots, 3, 24, 2) @ [2, 1]).swapaxes(1, 2)
    y, h, assumed, squares = plain_ofdm.uplink_slots(rng, channel, estimator, codewords, sent, n0)
    posteriors = plain.mpa(
        codewords, y.reshape(-1, 2, 3), h.reshape(-1, 2, 3, 3), np.tile(assumed, (slots, 1))[:, None], 3
    )
    llrs = plain.llrs(posteriors).reshape(slots, 24, 3, 2).swapaxes(1, 2).reshape(coded.shape)
    llrs = np.take_along_axis(llrs, order.argsort(axis=-1), -1).reshape(-1, code.n)
    totals = plain_ldpc.decode([np.flatnonzero(row) for row in matrix], llrs, 8, "flooding", "sum_product")[
        -1
    ]
    wrong = (totals[:, code.information] < 0).reshape(bits.shape) != bits

    link = {"channel": channel, "estimator": estimator, "code": code, "detector": scma.Mpa(iterations=3)}
    found = point(scma.Codebook.from_array(codewords), ebn0_db, 24 * 10 * slots, **link)
    for unit, expected in ((Unit.BIT, wrong.sum(axis=(1, 2))), (Unit.BLOCK, wrong.any(axis=2).sum(axis=1))):
        errors, spread = mean_and_error(found, unit)
        print(f"{unit}: {errors:.4f} ± {spread:.4f} for {expected.mean():.4f} ± {stats.sem(expected):.4f}")
        assert abs(errors - expected.mean()) < 4 * np.hypot(spread, stats.sem(expected))
    print(f"MSE: {found.means['estimation_mse']:.4f} for {squares.mean():.4f} ± {stats.sem(squares):.4f}")
    assert abs(found.means["estimation_mse"] - squares.mean()) < 4 * stats.sem(squares) * 1.1**0.5


@pytest.mark.exhaustive
def test_intervals_of_a_coded_uplink_with_everything_on_cover_over_200_seeds():
    """There is no closed form. The truth is a run 400 times as long as each, with a seed of its own."""
    channel = scma.Tdl("A", 1e-6, 30e3, 24, uplink=True, antennas=2, coherence=8, doppler=1200)
    channel = replace(channel, cyclic_prefix=8, cfo=[0.08, -0.1, 0, 0, 0.05, 0], phase_noise=0.05)
    link = {"channel": channel, "estimator": Lmmse(symbols=[1, 6]), "code": scma.NrLdpc(36, 72), "passes": 2}
    frames = 36 * 300
    truth = point("huawei", 9, 400 * frames, seed=200, **link)
    runs = [point("huawei", 9, frames, seed=seed, **link) for seed in range(200)]
    check_coverage([run.bler() for run in runs], truth.bler().value)
    check_coverage([run.ber() for run in runs], truth.ber().value)
