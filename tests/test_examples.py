"""The examples of a user's own parts in experiments/, each against something independent."""

import ast
import importlib
import itertools
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import plain
import pytest
from closed_forms import ONE_RESOURCE, QPSK, awgn_ber, deviation, rayleigh_ber
from scipy import stats

import scma_jax as scma

EXPERIMENTS = Path(__file__).parents[1] / "experiments"
NAMES = ["alamouti", "grant_free", "mixed_sizes", "otfs", "sphere_decoder"]


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(EXPERIMENTS)
    return importlib.import_module


def frames(count):
    return scma.StopRule(errors=None, frames=count)


def saved(codewords, folder):
    record = scma.CodebookRecord("mine", scma.Codebook.from_array(codewords))
    scma.write_codebook(record, folder / "mine.json")
    return str(folder / "mine.json")


@pytest.mark.parametrize("name", NAMES)
def test_an_example_is_short_and_uses_only_the_public_api(name):
    source = (EXPERIMENTS / f"{name}.py").read_text("utf-8")
    nodes = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Attribute)]
    assert {node.attr for node in nodes if getattr(node.value, "id", None) == "scma"} <= set(scma.__all__)
    assert source.count("scma_jax") == 1
    assert len(source.splitlines()) <= 85


def test_alamouti_is_two_branch_combining_at_half_the_power(example):
    channel = example("alamouti").channel
    (point,) = scma.simulate_ber(ONE_RESOURCE, 8, channel=channel, stop=frames(400_000)).points
    assert deviation(point.ber(), rayleigh_ber(8, branches=2)) < 4


@pytest.mark.slow
def test_so_it_is_for_six_users(example):
    sweep = partial(scma.simulate_ber, "huawei", stop=frames(200_000))
    found = sweep(10, channel=example("alamouti").channel).points[0].ber()
    combined = sweep(10 - 10 * np.log10(2), channel=scma.Rayleigh(antennas=2)).points[0].ber()
    assert deviation(found, combined.value, (combined.high - combined.low) / 3.92) < 4


def test_otfs_paths_are_twisted_shifts_of_the_grid(example):
    """The input-output relation for whole shifts and rectangular pulses, written entry by entry."""
    otfs, gains, shifts = example("otfs"), np.array([0.5, 0.3j, -0.7]), np.array([1, -2, 3])
    delays, dopplers = otfs.DELAYS, otfs.DOPPLERS
    expected = np.zeros((dopplers, delays, dopplers, delays), complex)
    for doppler, delay, path in itertools.product(range(dopplers), range(delays), range(3)):
        source = (doppler - shifts[path]) % dopplers
        turns = shifts[path] * (delay - path) / (delays * dopplers) - (delay < path) * source / dopplers
        expected[doppler, delay, source, (delay - path) % delays] += gains[path] * np.exp(2j * np.pi * turns)
    found = otfs.delay_doppler_matrix(gains, shifts)
    np.testing.assert_allclose(found, expected.reshape(found.shape), atol=1e-5)


@pytest.mark.slow
def test_otfs_on_one_path_is_flat_fading_whatever_its_doppler_and_more_paths_add_diversity(example):
    orthogonal = scma.Codebook.from_array(np.eye(4)[:, :, None] * QPSK)
    flat, diverse = (
        scma.simulate_ber(
            orthogonal, 8, channel=partial(example("otfs").channel, paths=paths), stop=frames(48_000)
        )
        .points[0]
        .ber()
        for paths in (1, 4)
    )
    assert deviation(flat, rayleigh_ber(8)) < 4
    assert rayleigh_ber(8, branches=4) < diverse.low < diverse.high < flat.low


@pytest.mark.slow
def test_linear_algebra_in_a_block_does_not_hang_with_a_device_for_each_thread():
    script = (
        "import scma_jax as scma, otfs; scma.use_cpu_cores(); "
        "print(scma.simulate_ber('huawei', 8, channel=otfs.channel, stop=scma.StopRule(frames=30_000)))"
    )
    environment = {name: value for name, value in os.environ.items() if name != "PJRT_NPROC"}
    printed = subprocess.check_output(
        [sys.executable, "-c", script], cwd=EXPERIMENTS, env=environment, timeout=600
    )
    assert b"1 point" in printed


def test_users_with_different_sizes_have_the_rates_of_bpsk_and_qpsk(example, tmp_path):
    codebook = saved([[QPSK, 0 * QPSK], [0 * QPSK, 5 * QPSK]], tmp_path)
    link = partial(example("mixed_sizes").link, sizes=(4, 2), codebook=codebook)
    (point,) = scma.simulate_link(link, 2, stop=frames(100_000)).points
    assert point.bits == 300_000
    for user, bits in enumerate((2, 1)):
        assert deviation(point.ber(user), awgn_ber(2)) < 4
        assert deviation(point.bler(user), 1 - (1 - awgn_ber(2)) ** bits) < 4


def test_a_grant_free_user_has_the_error_rate_of_the_map_thresholds(example, tmp_path):
    activity, n0 = 0.3, 10**-0.6
    link = partial(
        example("grant_free").link, activity=activity, codebook=saved([[[1, -1]]], tmp_path), channel="awgn"
    )
    (point,) = scma.simulate_link(link, 6, stop=frames(100_000)).points
    threshold, noise = (1 + n0 * np.log(2 * (1 - activity) / activity)) / 2, stats.norm(scale=np.sqrt(n0 / 2))
    expected = activity * noise.cdf(threshold - 1) + (1 - activity) * 2 * noise.sf(threshold)
    assert deviation(point.bler(), expected) < 4


@pytest.mark.parametrize("uplink", [False, True])
def test_the_sphere_decoder_finds_what_brute_force_finds(example, uplink):
    codebook, rng = scma.resolve("huawei").codebook.normalized(), np.random.default_rng(0)
    candidates = np.array(list(itertools.product(range(4), repeat=6)))
    signals = codebook.codewords[np.arange(6), :, candidates]
    h = plain.normal(rng, 100, 6, 4) if uplink else None
    faded = np.einsum("fjk,cjk->fck", np.ones((100, 6, 4)) if h is None else h, signals)
    y = faded[np.arange(100), rng.integers(len(candidates), size=100)] + 0.4 * plain.normal(rng, 100, 4)
    nearest = candidates[(abs(y[:, None] - faded) ** 2).sum(axis=2).argmin(axis=1)]
    assert (example("sphere_decoder").detect(codebook, y, h, 0.16).argmax(axis=2) == nearest).all()


@pytest.mark.slow
def test_the_sphere_decoder_in_a_sweep_has_the_frame_errors_of_ml(example):
    with pytest.warns(scma.ScmaWarning, match="slower"):
        detector = scma.CustomDetector(example("sphere_decoder").detect, jit=False)
        sphere = scma.simulate_ber("huawei", 8, detector=detector, stop=frames(20_000)).points[0].fer()
    exact = scma.simulate_ber("huawei", 8, detector="ml", stop=frames(20_000)).points[0].fer()
    assert deviation(sphere, exact.value, (exact.high - exact.low) / 3.92) < 4
