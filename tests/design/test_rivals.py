"""The claims of "best" are measured against every published codebook."""

import csv
import runpy
from pathlib import Path

import pytest

from scma_jax import catalog, write_codebook

CHECKOUT = Path(__file__).resolve().parents[2]
SCRIPT = runpy.run_path(str(CHECKOUT / "experiments" / "rivals.py"))


def rows_of(path, claim):
    rows = csv.DictReader(path.read_text("utf-8").splitlines())
    return {row["codebook"]: row for row in rows if row["claim"] == claim}


@pytest.mark.parametrize("claim", ["med", *SCRIPT["CLAIMS"]])
def test_the_stored_comparison_has_every_published_codebook(claim):
    systems = SCRIPT["MED_DESIGNS"] if claim == "med" else [SCRIPT["CLAIMS"][claim].system]
    rivals = {name for system in systems for name in catalog.published(system)}
    assert len(rivals) >= 8 and rivals <= rows_of(CHECKOUT / "docs" / "rivals.csv", claim).keys()


@pytest.mark.parametrize("claim", [name for name, claim in SCRIPT["CLAIMS"].items() if claim.passes])
def test_the_manual_gives_the_measured_gain_over_the_strongest_rival(claim):
    rows = [row for row in rows_of(CHECKOUT / "docs" / "rivals.csv", claim).values() if row["needs_db"]]
    (ours,) = (row for row in rows if row["role"] == "ours")
    gain = min(float(row["needs_db"]) for row in rows if row["role"] == "finalist") - float(ours["needs_db"])
    manual = (CHECKOUT / "docs" / "coded-design.md").read_text("utf-8").splitlines()
    assert f"| **{gain:.2f} ± " in next(line for line in manual if line.startswith(f"| `{ours['codebook']}`"))


@pytest.mark.slow
def test_a_race_drops_the_weak_and_takes_a_users_file(tmp_path, monkeypatch):
    monkeypatch.setattr(catalog, "published", lambda system: ["huawei_4x6_m4", "xiao_4x6_m4"])
    write_codebook(catalog.resolve("pi_4x6_m4"), tmp_path / "mine.json")
    also = "--also", str(tmp_path / "mine.json")
    SCRIPT["main"]([str(tmp_path), "--claims", "ber_awgn", "--coarseness", "5", *also])
    rows = rows_of(tmp_path / "rivals.csv", "ber_awgn")
    assert [rows[name]["role"] for name in ("huawei_4x6_m4", "xiao_4x6_m4", "mine.json")] == [
        "out",
        "out",
        "finalist",
    ]
    # An independent simulator has 1.88e-4 for the paper's codebook at 10 dB.
    assert float(rows["mine.json"]["rate"]) == pytest.approx(1.88e-4, rel=0.3)
