"""Antennas, imperfect knowledge, near-far gains, and slow and multipath fading, uncoded."""

import csv

import numpy as np
import pytest
from closed_forms import ONE_RESOURCE, awgn_ber, deviation, rayleigh_ber, rician_ber
from scipy import integrate, stats

import scma_jax as scma
from scma_jax.link.channels import channel_named
from scma_jax.link.channels.tdl import taps_of


def point(channel, ebn0_db, frames, codebook=ONE_RESOURCE, **options):
    stop = scma.StopRule(errors=None, frames=frames)
    return scma.simulate_ber(codebook, ebn0_db, channel=channel, stop=stop, **options).points[0]


def combined_ber(ebn0_db, antennas):
    return rayleigh_ber(ebn0_db + 10 * np.log10(antennas), antennas)


def estimated_ber(ebn0_db, error):
    """QPSK has a constant envelope, so what the estimate misses is Gaussian noise of power σ²."""
    return rayleigh_ber(10 * np.log10((1 - error) / (10 ** (-ebn0_db / 10) + 2 * error)))


@pytest.mark.parametrize(
    ("channel", "ebn0_db", "ber"),
    [
        *(
            (scma.Rayleigh(uplink=count != 2, antennas=count), -2, combined_ber(-2, count))
            for count in (1, 2, 4, 8)
        ),
        (scma.Rayleigh(antennas=64), -15, combined_ber(-15, 64)),
        (scma.Awgn(antennas=2, user_gains_db=[-3]), 4, awgn_ber(1 + 10 * np.log10(2))),
        (scma.Rayleigh(csi_error=0.05), 20, estimated_ber(20, 0.05)),
        (scma.Rician(3, coherence=20), 5, rician_ber(5, 3)),
        (scma.Tdl("D"), 5, rician_ber(5, 1 / (1 / taps_of("D").powers[0] - 1))),
    ],
    ids=str,
)
@pytest.mark.slow
def test_one_user_matches_the_closed_forms(channel, ebn0_db, ber):
    found = point(channel, ebn0_db, 400_000 if channel.antennas < 64 else 100_000).ber()
    assert found.precision < 0.15
    assert deviation(found, ber) < 4


@pytest.mark.slow
def test_every_row_of_the_reference_table(reference):
    rows = list(csv.DictReader((reference / "links.csv").read_text().splitlines()))
    assert len(rows) >= 10
    for row in rows:
        channel = channel_named(
            row["channel"],
            antennas=int(row["antennas"]),
            csi_error=float(row["csi_error"]),
            user_gains_db=[float(gain) for gain in row["user_gains_db"].split()] or None,
        )
        detector = scma.Mpa(iterations=int(row["iterations"]))
        found = point(
            channel, float(row["ebn0_db"]), 4 * int(row["frames"]), row["codebook"], detector=detector
        )
        apart = deviation(found.ber(), float(row["ber"]), float(row["ber_se"]))
        print(f"{apart:.2f} standard errors")
        assert apart < 4, row


@pytest.mark.slow
def test_slow_fading_has_the_ber_of_fast_fading_and_a_wider_interval():
    quick, held = (
        point(scma.Rayleigh(uplink=True, coherence=n), 12, 400_000, "huawei").ber() for n in (1, 40)
    )
    assert deviation(held, quick.value, (quick.high - quick.low) / 3.92) < 4
    assert held.precision > 2 * quick.precision


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channel", "ebn0_db", "stop", "ber"),
    [
        (scma.Rayleigh(coherence=10), 10, scma.StopRule(errors=300), rayleigh_ber(10)),
        (scma.Rayleigh(coherence=1000), 20, scma.StopRule(), rayleigh_ber(20)),
        # About two deep fades a run, and none at all in some.
        (scma.Rayleigh(coherence=1000), 20, scma.StopRule(errors=None, frames=200_000), rayleigh_ber(20)),
        (scma.Rayleigh(coherence=200, antennas=2), 10, scma.StopRule(frames=40_000), combined_ber(10, 2)),
        (scma.Rician(3, coherence=100), 12, scma.StopRule(frames=20_000), rician_ber(12, 3)),
        (scma.Rayleigh(coherence=50, csi_error=0.05), 20, scma.StopRule(), estimated_ber(20, 0.05)),
        (scma.Rayleigh(csi_error=0.05), 20, scma.StopRule(), estimated_ber(20, 0.05)),
        (scma.Rayleigh(uplink=True, antennas=4), 0, scma.StopRule(errors=300), combined_ber(0, 4)),
        (scma.Tdl("A"), 15, scma.StopRule(), rayleigh_ber(15)),
        (scma.Tdl("C", coherence=14, uplink=True), 15, scma.StopRule(frames=100_000), rayleigh_ber(15)),
    ],
    ids=str,
)
@pytest.mark.exhaustive_after(2)
def test_intervals_cover_over_200_seeds(channel, ebn0_db, stop, ber):
    curves = [
        scma.simulate_ber(ONE_RESOURCE, ebn0_db, channel=channel, stop=stop, seed=s) for s in range(200)
    ]
    covered = sum(low <= ber <= high for _, low, high in (curve.points[0].ber() for curve in curves))
    print(f"{covered} of 200")
    assert covered >= 180


def test_a_stretch_is_never_cut_and_one_deep_fade_does_not_end_a_point():
    channel = scma.Rayleigh(coherence=1000)
    assert point(channel, 10, 2500).frames == 3000
    (found,) = scma.simulate_ber(ONE_RESOURCE, 20, channel=channel, stop=scma.StopRule(errors=100)).points
    assert (found.stopped_by, found.effective_samples() >= 50) == ("errors", True)
    fer, _ = integrate.quad(lambda x: np.exp(-x) * (1 - stats.norm.cdf((200 * x) ** 0.5) ** 2), 0, 1)
    assert deviation(found.fer(), fer) < 4


@pytest.mark.parametrize(("axis", "ebn0_db"), [("esn0_db", 10 - 3.0103), ("snr_db", 10 - 4.771213)])
def test_the_points_may_be_given_as_esn0_or_snr(axis, ebn0_db):
    curve = scma.simulate_ber("pi_4x6_m4", **{axis: 10}, stop=scma.StopRule(frames=1))
    assert curve.points[0].ebn0_db == pytest.approx(ebn0_db, abs=1e-6)
    assert curve.points[0].ebn0_db + curve.offset_db(axis.removesuffix("_db")) == pytest.approx(10)
