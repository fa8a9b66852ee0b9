from dataclasses import replace

import jax
import numpy as np
import plain
import pytest

import scma_jax as scma
from scma_jax.detect import Mpa
from scma_jax.detect.batches import extrinsic_llrs
from scma_jax.link.observation import Observation

CODEBOOK = scma.resolve("pi_4x6_m4").codebook.normalized()
beliefs_of = jax.jit(lambda detector, seen: detector.beliefs(CODEBOOK, seen, None), static_argnums=0)


def scene(n0):
    """Frames at the N0 of each, as the detector and as `plain` take them."""
    n0 = np.float32(n0)[:, None]
    _, y, _, gains = plain.receive(np.random.default_rng(0), CODEBOOK.codewords, len(n0), n0, "awgn")
    return Observation(np.complex64(y.T), None, n0.T, False), (CODEBOOK.codewords, y, gains, n0[:, None])


def test_a_frame_gets_three_rounds_or_all_whatever_its_neighbours():
    # Tiles in which few frames settle, tiles in which most do, and a last one that is not full.
    seen, truth = scene(np.repeat([0.15, 0.05, 0.01], [200, 350, 50]))
    seen.y[0, -3:] += 0.35
    truth[1][-3:, 0] += 0.35
    early, late = (np.exp(plain.mpa(*truth, rounds)) for rounds in (3, 10))
    codewords, y, _, n0 = truth
    doubt = np.sort(early)[..., -2].max(axis=1) / 3e-3
    decided = codewords[np.arange(6), :, early.argmax(axis=2)].sum(axis=1)
    misfit = (abs(y - decided) ** 2 / n0[:, 0]).sum(axis=1) / 13.1
    settled = (doubt < 1) & (misfit < 1)
    assert 0.2 < settled.mean() < 0.8
    assert ((doubt < 1) & ~settled).any()
    expected = np.where(settled[:, None, None], early, late)
    clear = (abs(doubt - 1) > 0.01) & (abs(misfit - 1) > 0.01)
    for order in (np.arange(600), np.random.default_rng(1).permutation(600)):
        found = beliefs_of(Mpa(), replace(seen, y=seen.y[:, order], n0=seen.n0[:, order]))
        found = np.moveaxis(found, -1, 0)[np.argsort(order)]
        np.testing.assert_allclose(found[clear], expected[clear], rtol=0.01, atol=1e-15)


@pytest.mark.slow
@pytest.mark.parametrize("frames", [1, 40])
def test_a_chunk_may_be_smaller_than_a_tile(frames):
    seen, truth = scene([0.3] + [0.02] * (frames - 1))
    found = np.moveaxis(beliefs_of(Mpa(), seen), -1, 0)
    np.testing.assert_allclose(found, np.exp(plain.mpa(*truth, 10)), atol=1e-3)


def test_the_fixed_work_gives_a_decoder_all_iterations():
    seen, truth = scene([0.04] * 30)
    found = jax.jit(extrinsic_llrs, static_argnums=0)(Mpa(), CODEBOOK, seen, None)
    expected = np.moveaxis(plain.llrs(plain.mpa(*truth, 10)), 0, -1)
    np.testing.assert_allclose(found.clip(-40, 40), expected.clip(-40, 40), atol=0.05)


def test_it_is_on_wherever_it_can_be_unless_it_is_switched_off():
    assert Mpa().early_stop is True
    assert Mpa() == Mpa(early_stop=True)
    for change in ({"fast": False}, {"noise_scale": 0.1}, {"early_stop": False}):
        assert Mpa(**change).early_stop is False
        assert replace(Mpa(), **change).early_stop is False
    with pytest.raises(scma.ScmaError, match="early_stop needs"):
        Mpa(fast=False, early_stop=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ebn0_db", "options", "noise_scale"),
    [
        (15, {"sampling": "importance"}, 1),
        (38, {"sampling": "importance", "channel": scma.Rayleigh()}, 1),
        (30, {"channel": scma.Rayleigh(csi_error=0.01)}, 1),
        (10, {"channel": scma.Rayleigh(uplink=True, antennas=2)}, 1),
        (9.5, {}, 0.5),
    ],
    ids=["BER 1e-10", "deep fades", "estimation error", "two antennas", "half the N0"],
)
@pytest.mark.exhaustive_after(2)
def test_it_moves_the_ber_of_the_same_frames_by_under_half_a_percent(ebn0_db, options, noise_scale):
    stop = scma.StopRule(errors=None, frames=1_000_000)
    full, early = (
        scma.simulate_ber(
            CODEBOOK, ebn0_db, detector=detector, stop=stop, chunk_frames=880, **options
        ).points[0]
        for detector in (Mpa(early_stop=on, noise_scale=noise_scale) for on in (False, True))
    )
    assert full.bit_errors > 500
    assert early.ber().value == pytest.approx(full.ber().value, rel=0.005, abs=0)
