import csv
import math
from pathlib import Path

import pytest
import yaml

import scma_jax
from scma_jax.report import Decibels
from scma_jax.reproduce import findings, paper
from scma_jax.resources import data_folder

TINY = (
    "preset.curve_precision=0.5",
    "preset.claim_precision=0.15",
    "preset.ga_restarts=1",
    "preset.ga_seconds=1",
)


def claims(path):
    return {row["claim"]: row for row in csv.DictReader(Path(path).read_text("utf-8").splitlines())}


@pytest.mark.parametrize(
    ("claimed", "ours", "uncertainty", "verdict"),
    [
        (0.5, 0.41, 0.05, "agrees"),
        (0.5, 0.3, 0.05, "close"),
        (1.5, 1.1, 0.05, "disagrees"),
        (1.5, 1.4, 0.7, "inconclusive"),
        (1.5, math.nan, math.nan, "inconclusive"),
        ("positive", 0.2, 0.1, "agrees"),
        ("positive", 0.05, 0.1, "inconclusive"),
        ("positive", -0.2, 0.1, "disagrees"),
    ],
)
def test_verdicts_follow_from_the_two_figures(claimed, ours, uncertainty, verdict):
    assert findings.gain("", claimed, Decibels(ours, uncertainty)).verdict == verdict


def test_the_table_shows_a_disagreement_and_names_what_is_missing(scma, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "empty"))
    monkeypatch.delenv("SCMA_COLLECTION", raising=False)
    assert scma("reproduce", "part=table", "out=o")[0] == 0
    verdicts = {claim: row["verdict"] for claim, row in claims("o/claims_table.csv").items()}
    assert {claim for claim, verdict in verdicts.items() if verdict != "agrees"} == {
        "Deka: power imbalance",
        "GA: MED",
        "GA: MPD",
        "GA: power imbalance",
    }
    assert "Missing: `ga_4x6_m4`" in Path("o/report_table.md").read_text("utf-8")
    scma_jax.write_codebook(scma_jax.resolve("huawei"), "other.json")
    assert scma("reproduce", "part=table", "+files.ga_4x6_m4=other.json", "out=o")[0] == 0
    assert claims("o/claims_table.csv")["GA: MED"]["verdict"] == "disagrees"
    assert "part is all, or among" in scma("reproduce", "part=figure9")[2]


@pytest.mark.slow
@pytest.mark.exhaustive
def test_every_kind_of_part_runs_and_a_second_run_repeats_no_work(scma, monkeypatch, tmp_path):
    definition = yaml.safe_load((data_folder("experiments") / "paper.yaml").read_text("utf-8"))
    definition["ga"]["systems"] = {"4x6_m4": definition["ga"]["systems"]["4x6_m4"]}
    definition["ber_4x6_m4"]["ours"] = []
    for channel in definition["ber_4x6_m4"]["channels"].values():
        channel["gains"] = {"xiao": 1.5, "nobody": 1.0}
    definition["labels"]["nobody"] = "Nobody"
    definition["users"]["gaps"] = definition["users"]["gaps"][1:2]
    (tmp_path / "paper.yaml").write_text(yaml.safe_dump(definition, sort_keys=False))
    monkeypatch.setattr(paper, "data_folder", lambda name: tmp_path)

    command = ("reproduce", "part=[ga,ber_4x6_m4,users,imbalance]", *TINY, "out=o")
    assert scma(*command)[0] == 0
    (table,) = Path("o").glob("claims*.csv")
    found = claims(table)
    gain, _, uncertainty, _ = found["Gain over Xiao, AWGN, BER 1e-04"]["ours"].split()
    # An independent C simulator needs 11.46 and 10.33 dB, each to about 0.05.
    assert float(gain) == pytest.approx(11.46 - 10.33, abs=2 * float(uncertainty) + 0.07)
    assert found["Gain over Nobody, AWGN, BER 1e-04"]["verdict"] == "missing"
    assert len(list(Path("o").glob("*.png"))) == len(list(Path("o").glob("*.pdf"))) == 5

    monkeypatch.setattr("scma_jax.simulate.step.sampler.Sampler.run", None)
    monkeypatch.setattr("scma_jax.reproduce.codebook_parts.genetic_design", None)
    monkeypatch.setattr("scma_jax.reproduce.bench.save_figure", lambda figure, stem: None)
    assert scma(*command)[0] == 0
    assert claims(table) == found
