"""One BPSK user in AWGN, against other people's decoders: sum-product with flooding."""

import csv
import re

import numpy as np
import pytest
from plain_ldpc import bpsk_llrs

from scma_jax.coding import AlistLdpc, NrLdpc

pytestmark = pytest.mark.slow
BATCH = 400
DEVIATIONS = 3.7
"""A correct decoder passes all the 90 or so comparisons with a chance of about 98%."""


def bit_errors(code, ebn0_db, blocks):
    generator, counts = np.random.default_rng([code.n, round(100 * ebn0_db)]), []
    for _ in range(-(-blocks // BATCH)):
        bits = generator.integers(0, 2, (BATCH, code.k), np.int8)
        llrs = bpsk_llrs(generator, code.encode(bits), ebn0_db, code.k / code.n)
        counts.append(np.count_nonzero(np.asarray(code.decode(llrs).bits) != bits, axis=1))
    return np.concatenate(counts)


def assert_matches(code, points, errors_wanted):
    """Each point is (Eb/N0, blocks, block errors, bit errors). The curve's mean offset is tested too."""
    scores = []
    for ebn0_db, blocks, wrong_blocks, wrong_bits in points:
        ours = bit_errors(code, ebn0_db, errors_wanted * blocks // wrong_blocks)
        failed = ours[ours > 0]
        pooled = (len(failed) + wrong_blocks + 0.5) / (len(ours) + blocks + 1)
        spread = np.sqrt(pooled * (1 - pooled) * (1 / len(ours) + 1 / blocks))
        scores.append((len(failed) / len(ours) - wrong_blocks / blocks) / spread)
        bits_spread = failed.std(ddof=1) * np.sqrt(1 / len(failed) + 1 / wrong_blocks)
        bits_score = (failed.mean() - wrong_bits / wrong_blocks) / bits_spread
        rates = f"{len(failed) / len(ours):.3g} against {wrong_blocks / blocks:.3g}"
        print(f"{ebn0_db} dB: {rates}, {scores[-1]:+.1f} σ; bits in a wrong block {bits_score:+.1f} σ")
        assert abs(scores[-1]) < DEVIATIONS
        assert abs(bits_score) < DEVIATIONS
    assert abs(sum(scores)) < DEVIATIONS * np.sqrt(len(scores))


@pytest.mark.parametrize(("k", "n"), [(256, 512), (500, 600), (512, 1024), (1024, 2048)])
@pytest.mark.exhaustive_after(2)
def test_the_5g_code_matches_sionna(reference, k, n):
    rows = csv.DictReader((reference / "nr_ldpc/bler.csv").read_text().splitlines())
    points = [
        (float(row["ebn0_db"]), int(row["blocks"]), int(row["block_errors"]), int(row["bit_errors"]))
        for row in rows
        if int(row["k"]) == k
    ]
    assert len(points) >= 2
    assert_matches(NrLdpc(k, n, schedule="flooding"), points, errors_wanted=300)


@pytest.mark.parametrize(
    ("matrix", "curve", "iterations", "errors_wanted"),
    [
        ("WIMAX_288_576", "N576_K288_flooding_SPA_i100_WiMAX", 100, 80),
        ("10GBPS-ETHERNET_1723_2048", "N2048_K1723_flooding_SPA_i100_eth_10Gbps", 100, 30),
        ("MACKAY_4000_8000", "N8000_K4000_flooding_SPA_i20_MacKay", 20, 25),
    ],
)
@pytest.mark.exhaustive_after(1)
def test_alist_codes_match_aff3ct_down_to_one_in_a_thousand(shared, matrix, curve, iterations, errors_wanted):
    text = (shared / f"reference/aff3ct/LDPC_{curve}.txt").read_text()
    rows = re.findall(r"(?m)^ +\S+ \| +(\S+) \| +(\d+) \| +(\d+) \| +(\d+) \|", text)
    points = [(float(ebn0), int(blocks), int(wrong), int(bits)) for ebn0, blocks, bits, wrong in rows]
    points = [point for point in points if point[2] / point[1] > 7e-4]
    saturated = sum(point[2] == point[1] for point in points)
    points = points[max(saturated - 1, 0) :]
    assert points[-1][2] / points[-1][1] < 1.3e-3
    path = shared / f"collections/aff3ct/dec/LDPC/{matrix}.alist"
    assert_matches(AlistLdpc(path, iterations=iterations, schedule="flooding"), points, errors_wanted)
