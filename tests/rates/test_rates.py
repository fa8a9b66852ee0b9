import csv
import itertools
import math

import jax
import numpy as np
import pytest
from scipy.special import exp1, logsumexp
from scipy.stats import binom

from scma_jax import Awgn, Codebook, MaximumLikelihood, MaxLogMpa, Mpa, Rayleigh, Rician, ScmaError, catalog
from scma_jax.link import Link, Tdl
from scma_jax.rates import RateCurve, RatePoint, achievable_rates, measure
from scma_jax.rates.densities import gaussian_information, joint_losses
from scma_jax.rates.frames import observe
from scma_jax.simulate import Estimate

BPSK = Codebook.from_array([[[1, -1]]])
PAM = np.array([-3, -1, 1, 3]) / 5**0.5
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(80)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def bpsk_rate(snr):
    snr = np.asarray(snr)[..., None]
    return 1 - np.logaddexp(0, -(4 * snr + np.sqrt(8 * snr) * NODES)) @ WEIGHTS / math.log(2)


def faded_bpsk_rate(snr, power):
    """Averaged over the quantiles of a frozen distribution of |h|²."""
    return bpsk_rate(snr * power.ppf((np.arange(20000) + 0.5) / 20000)).mean()


def within(estimate, truth, widths=2):
    return abs(estimate.value - truth) <= widths * (estimate.high - estimate.low) / 2


def test_one_users_rates_match_numerical_integration():
    """Natural labels on 4-PAM part the bit-wise rate from the joint one."""
    curve = achievable_rates(Codebook.from_array([[PAM]]), [0, 6], frames=50_000)
    for point in curve.points:
        n0 = 10 ** (-point.ebn0_db / 10)
        logs = -((PAM[:, None, None] + (n0 / 2) ** 0.5 * NODES[:, None] - PAM) ** 2) / n0
        everything = logsumexp(logs, axis=2)

        def lost(same, logs=logs, everything=everything):
            return (
                (everything - logsumexp(logs, axis=2, b=same[:, None])).mean(axis=0) @ WEIGHTS / math.log(4)
            )

        m = np.arange(4)
        joint = 1 - lost(np.eye(4))
        bitwise = 1 - lost(m[:, None] // 2 == m // 2) - lost(m[:, None] % 2 == m % 2)
        assert within(point.joint, joint) and within(point.mean, bitwise)
        assert not within(point.mean, joint)
        assert point.gaussian.value == pytest.approx(math.log2(1 + 1 / n0) / 2, rel=1e-5)
        assert curve.shannon_rate(point.ebn0_db) == pytest.approx(point.gaussian.value, rel=1e-5)


def test_gaussian_inputs_reach_the_ergodic_capacity_of_rayleigh_fading():
    (point,) = achievable_rates(BPSK, 10 * math.log10(4), channel=Rayleigh(), frames=20_000).points
    assert within(point.gaussian, math.exp(1 / 2) * exp1(1 / 2) / math.log(2))


def _coverage_cases():
    from scipy.stats import expon, gamma, ncx2

    yield "awgn", Awgn(), 1.0, bpsk_rate(1.0)
    yield "saturated", Awgn(), 6.0, bpsk_rate(6.0)
    yield "rayleigh", Rayleigh(), 3.0, faded_bpsk_rate(3.0, expon())
    yield "rician", Rician(3), 1.0, faded_bpsk_rate(1.0, ncx2(2, 6, scale=1 / 8))
    yield "antennas", Rayleigh(uplink=True, antennas=2, coherence=50), 1.0, faded_bpsk_rate(1.0, gamma(2))
    yield "estimate", Rayleigh(csi_error=0.1), 5.0, faded_bpsk_rate(0.9 / (1 / 5 + 0.1), expon())
    yield "near-far", Awgn(user_gains_db=[-10]), 5.0, bpsk_rate(0.5)
    yield "tdl", Tdl(subcarriers=12), 2.0, faded_bpsk_rate(2.0, expon())


@pytest.mark.parametrize(
    ("channel", "snr", "truth"),
    [
        pytest.param(*case, id=name, marks=[] if name in ("saturated", "tdl") else pytest.mark.slow)
        for name, *case in _coverage_cases()
    ],
)
@pytest.mark.exhaustive_after(4)
def test_intervals_cover(channel, snr, truth, monkeypatch):
    compiled = []
    compile_anew = measure.compile_for_speed

    def compile_once(*arguments):
        compiled[:] = compiled or [compile_anew(*arguments)]
        return compiled[0]

    # Points share their frames, so each run has to draw from a key of its own.
    calls = itertools.count()
    monkeypatch.setattr(
        measure,
        "compile_for_speed",
        lambda *arguments: (
            lambda codebook, n0, _, numbers: compile_once(*arguments)(
                codebook, n0, jax.random.key(next(calls)), numbers
            )
        ),
    )
    runs = 400
    ebn0_db = 10 * math.log10(2 * snr) + 1e-6 * np.arange(runs)
    points = achievable_rates(BPSK, ebn0_db, channel=channel, frames=1000).points
    assert len({point.mean for point in points}) > runs / 2
    for rate in ("mean", "joint"):
        covered = sum(point.rate(rate).low <= truth <= point.rate(rate).high for point in points)
        assert covered >= binom.ppf(0.001, runs, 0.95)
    if truth < 0.99:
        half_width = np.mean([point.mean.high - point.mean.low for point in points]) / 2
        assert half_width < 2.8 * np.std([point.mean.value for point in points])
    if truth < 0.99 and not isinstance(channel, Awgn):
        pooled = np.mean([point.gaussian.value for point in points])
        assert sum(point.gaussian.low <= pooled <= point.gaussian.high for point in points) >= 0.91 * runs


@pytest.mark.parametrize(("antennas", "uplink", "error"), [(1, True, 0.0), (2, True, 0.3), (2, False, 0.3)])
@pytest.mark.slow
def test_joint_and_gaussian_densities_match_brute_force(antennas, uplink, error):
    rng = np.random.default_rng(0)
    on = np.array([[1, 1, 0], [1, 0, 1], [1, 1, 0], [0, 1, 0]])
    codewords = (rng.normal(size=(4, 3, 4)) + 1j * rng.normal(size=(4, 3, 4))) * on[:, :, None]
    codebook = Codebook.from_array(codewords)
    single = Codebook(codewords.astype(np.complex64), codebook.graph)

    link = Link(Rayleigh(uplink=uplink, antennas=antennas, csi_error=error))

    @jax.jit
    def densities(key):
        symbols, seen = observe(key, link, single, 2.0, 5, 1)
        return (
            symbols,
            seen,
            joint_losses(single, seen, symbols, 2.0, error),
            gaussian_information(single, seen),
        )

    symbols, seen, lost, gaussian = jax.device_get(densities(jax.random.key(0)))
    vectors = np.array(list(itertools.product(range(4), repeat=4)))
    sent, energies = codewords[np.arange(4), :, vectors], (np.abs(codewords) ** 2).mean(axis=2)
    variances = 2 + error * ((abs(sent) ** 2).sum(axis=1) if uplink else abs(sent.sum(axis=1)) ** 2)[:, None]
    for frame in range(5):
        h = np.zeros((antennas, 4, 3), complex)
        if uplink:
            h[:, *np.transpose(codebook.graph.edges)] = seen.gains[..., frame].reshape(antennas, -1)
        else:
            h[:] = seen.gains[:, None, :, frame]
        residuals = seen.y[..., frame] - np.einsum("ajk,vjk->vak", h, sent)
        logs = -(np.abs(residuals) ** 2 / variances + np.log(variances)).sum(axis=(1, 2))
        true = (vectors == symbols[:, frame]).all(axis=1).argmax()
        assert lost[frame] == pytest.approx((logsumexp(logs) - logs[true]) / math.log(2), abs=1e-3)
        covariances = np.einsum("ajk,jk,bjk->kab", h, energies, h.conj())
        noise = (2 + error * energies.sum(axis=0))[:, None, None]
        expected = np.linalg.slogdet(np.eye(antennas) + covariances / noise)[1].sum() / math.log(2)
        assert gaussian[frame] == pytest.approx(expected, rel=1e-4)


def test_the_joint_rate_is_exact_under_an_estimation_error():
    """With on-off keying the error's noise comes only with a 1, which a mean variance would not know."""
    on_off, error, n0 = Codebook.from_array([[[0, 2**0.5]]]), 0.6, 0.02
    rng = np.random.default_rng(0)
    known, missed, noise = (
        (rng.normal(size=(3, 400_000, 2)) @ [1, 1j]) * np.sqrt([[1 - error], [error], [n0]]) / 2**0.5
    )
    x, sent = np.array([[0], [2**0.5]]), np.arange(400_000) % 2
    variances = n0 + error * x**2
    logs = -(abs((known + missed) * x[sent, 0] + noise - known * x) ** 2) / variances - np.log(variances)
    truth = 1 - np.mean(logsumexp(logs, axis=0) - logs[sent, np.arange(len(sent))]) / math.log(2)
    shown = []
    curve = achievable_rates(
        on_off, 20, channel=Rayleigh(csi_error=error), frames=20_000, progress=lambda *now: shown.append(now)
    )
    (point,) = curve.points
    assert within(point.joint, truth) and point.mean.high < truth - 0.2
    assert shown[-1] == ("rates at 20 dB", 1, 0)
    assert repr(curve) == "<RateCurve: 1x1 M=2, rayleigh, code rate 0.5, 1 point from 20 to 20 dB>"
    assert f"<td>{point.joint.value:.4f} ± " in curve._repr_html_()


@pytest.mark.exhaustive
def test_no_detector_passes_the_joint_rate_on_four_antennas_with_an_estimation_error():
    """0.974 is from an independent float64 sum over all symbol vectors."""
    (point,) = achievable_rates("huawei", 20, channel=Rayleigh(antennas=4, csi_error=0.3)).points
    assert point.joint.value == pytest.approx(0.974, abs=0.002) and point.mean.high < point.joint.low


@pytest.mark.parametrize(
    ("channel", "detector"),
    [
        (Awgn(), Mpa()),
        pytest.param(Rayleigh(), MaximumLikelihood(), marks=pytest.mark.slow),
        pytest.param(Rayleigh(uplink=True, antennas=2), MaxLogMpa(), marks=pytest.mark.slow),
    ],
)
def test_no_rate_passes_the_joint_rate_or_shannons_limit(channel, detector):
    curve = achievable_rates(
        "pi_4x6_m4", [-10, -2, 2, 6, 30], channel=channel, detector=detector, frames=4000
    )
    for point in curve.points:
        assert 0 <= point.worst.value <= point.mean.value <= point.joint.high <= 1
        assert point.joint.low <= point.gaussian.high
        assert point.gaussian.low <= curve.shannon_rate(point.ebn0_db) * (1 + 1e-5)
    assert curve.points[2].mean.high < curve.points[2].joint.low
    assert curve.points[-1].mean.value > 0.99


def _curve(ebn0_db, rates, half_width=0.0):
    estimates = [
        [Estimate(rate, rate - half_width, rate + half_width) for rate in np.ravel(own)] for own in rates
    ]
    points = [
        RatePoint(db, 1, tuple(own), own[0], None, own[0]) for db, own in zip(ebn0_db, estimates, strict=True)
    ]
    return RateCurve(catalog.resolve("huawei").codebook, Awgn(), 0.5, tuple(points))


@pytest.mark.parametrize("ebn0_db", [[0, 1], [-1, 1], [-2, 2], [-3, 5]])
def test_the_crossing_allows_for_interpolation(ebn0_db):
    """BPSK reaches rate 1/2 at 0.187 dB."""
    needed = _curve(ebn0_db, bpsk_rate(10 ** (np.array(ebn0_db) / 10) / 2)).needed_ebn0()
    assert needed.low <= 0.187 <= needed.high


def test_a_crossing_is_never_extrapolated():
    assert _curve([0, 1], [0.3, 0.4]).needed_ebn0() is None
    assert _curve([0, 1], [0.6, 0.7]).needed_ebn0() is None
    assert _curve([0, 1], [0.4, 0.6]).needed_ebn0("joint") is None
    assert _curve([0, 1], [0.4, 0.505], 0.01).needed_ebn0().high == math.inf
    with pytest.raises(ScmaError, match="a user from 0 to 0"):
        _curve([0], [0.4]).needed_ebn0(3)


def test_the_worst_users_interval_covers_when_all_users_tie():
    readings = 0.5 + 0.01 * np.random.default_rng(0).normal(size=(2000, 6))
    points = _curve(range(2000), readings, 0.0196).points
    assert np.mean([point.worst.low <= 0.5 <= point.worst.high for point in points]) > 0.95


def test_shannons_limit_for_three_bits_on_two_resources():
    assert _curve([0], [0.4]).shannon_ebn0_db == pytest.approx(10 * math.log10((2**1.5 - 1) / 1.5))


def test_the_command_writes_its_tables_and_figure(scma, tmp_path):
    code, out, _ = scma("rates", "ebn0=0:2:6", "frames=4000", "figures=[png]", "out=o")
    assert code == 0 and "Shannon limit         0.86 dB" in out
    with (tmp_path / "o/thresholds.csv").open() as file:
        rows = {row["quantity"]: row for row in csv.DictReader(file)}
    # From an independent float64 detector.
    for quantity, expected in (("mean", 2.33), ("worst", 5.08)):
        assert (
            float(rows[quantity]["ebn0_low_db"]) - 0.1
            < expected
            < float(rows[quantity]["ebn0_high_db"]) + 0.1
        )
    with (tmp_path / "o/rates.csv").open() as file:
        assert len(list(csv.DictReader(file))) == 4 * (5 + 6)
    assert (tmp_path / "o/rates.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["rate=1.5"], "the code rate must be"),
        (["frames=5"], "frames must be"),
        (["codebook=pi_4x6_m16", "joint=true"], "joint=false"),
        (["channel=tdl", "channel.csi_error=0.1", "joint=true"], "errors that are independent"),
        (["channel=tdl", "channel.doppler=100", "channel.coherence=14"], "Doppler"),
        (["channel=tdl", "channel.cfo=0.02"], "frequency offset"),
        (["channel=rayleigh", "estimator=ls"], "does not hold with an estimator"),
        (["channel.user_gains_db=[0,0]"], "each of 6 users"),
    ],
)
def test_bad_settings_are_refused(scma, arguments, cause):
    code, _, error = scma("rates", *arguments)
    assert code != 0 and cause in error and len(error.splitlines()) == 1
