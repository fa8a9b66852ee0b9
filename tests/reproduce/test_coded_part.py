import math
from pathlib import Path

import numpy as np
import pytest
import yaml

from scma_jax import NrLdpc, ScmaError, ebn0_at, resolve
from scma_jax.metrics import power
from scma_jax.report import Decibels
from scma_jax.reproduce import paper
from scma_jax.reproduce.bench import Bench, Preset
from scma_jax.reproduce.coded_curves import CodedCase, CodedCurves
from scma_jax.reproduce.coded_part import imbalance_answer, with_imbalance
from scma_jax.resources import data_folder


def test_imbalance_moves_to_the_users_on_the_same_resources():
    model, xiao = resolve("pi_4x6_m4").codebook, resolve("xiao").codebook
    moved = with_imbalance(xiao, model, 1)
    order = [model.graph.resources_of.index(own) for own in xiao.graph.resources_of]
    np.testing.assert_allclose(power(moved).per_user, power(model).per_user[order])
    assert power(with_imbalance(model, model, 0)).imbalance_db == pytest.approx(0, abs=1e-9)
    assert power(with_imbalance(xiao, model, 0.5)).imbalance_db == pytest.approx(
        power(model).imbalance_db / 2
    )
    with pytest.raises(ScmaError, match="one factor graph"):
        with_imbalance(resolve("pi_5x10_m4").codebook, model, 1)


def test_the_answer_follows_the_measurements():
    links = [CodedCase("awgn", passes, 0) for passes in (1, 2, 3, 4)]
    needed = {
        name: {link: Decibels(value, 0.1) for link, value in zip(links, values, strict=True)}
        for name, values in {"pi": (6, 4, 5.1, math.nan), "equal": (5, 4.5, 5, 5)}.items()
    }
    answer = imbalance_answer(needed, {"pi": "equal", "absent": "equal"}, {"pi": "Proposed"}, 2.6)
    assert "hurts in: AWGN, 1 pass (1.00 ± 0.14 dB)" in answer
    assert "helps in: AWGN, 2 passes (0.50 ± 0.14 dB)" in answer
    assert "no clear effect in: AWGN, 3 passes (0.100 ± 0.141 dB), and" in answer
    assert "not measured, for too few errors, in: AWGN, 4 passes" in answer


@pytest.mark.slow
def test_the_quick_preset_places_a_crossing_that_lies_close_to_a_point(tmp_path):
    preset = Preset(**yaml.safe_load((data_folder("configs") / "preset/quick.yaml").read_text("utf-8")))
    bench = Bench(tmp_path, preset, 0, {}, {}, lambda text, share: None)
    source = CodedCurves(bench, NrLdpc(256, 512, schedule="flooding"), 0.01)
    found = ebn0_at(source.around_target(resolve("pi_4x6_m4"), CodedCase("awgn", 1, 5.5)), 0.01)
    # Another simulator has a BLER of 0.23 at 5.5 dB, and the curve falls tenfold in half a decibel.
    assert 6 < found.value < 7 and found.uncertainty < 0.5


@pytest.mark.slow
def test_the_part_runs_and_a_second_run_repeats_no_work(scma, monkeypatch, tmp_path):
    definition = yaml.safe_load((data_folder("experiments") / "paper.yaml").read_text("utf-8"))
    definition["coded"] |= {
        "target": 0.1,
        "links": [["awgn", 1, 5.0]],
        "published": ["pi", "huawei"],
        "rescaled": {"pi_equal": ["pi", 0]},
        "ours": ["coded_awgn"],
        "baseline": "huawei",
    }
    (tmp_path / "paper.yaml").write_text(yaml.safe_dump(definition, sort_keys=False))
    monkeypatch.setattr(paper, "data_folder", lambda name: tmp_path)
    command = "reproduce", "part=coded", "preset.coded_frames=30000", "out=o"
    code, out, _ = scma(*command)
    assert code == 0 and "it hurts in: AWGN, 1 pass" in out
    report = Path("o/report_coded.md").read_text("utf-8")
    needed = next(line for line in report.splitlines() if line.startswith("| Huawei |")).split()
    # Another simulator has BLERs of 0.269 at 4.25 dB and 0.0336 at 5.
    assert float(needed[3]) == pytest.approx(4.65, abs=float(needed[5]) + 0.07)
    assert "dB over Huawei" in report and len(list(Path("o").glob("coded_*.png"))) == 3

    monkeypatch.setattr("scma_jax.simulate.step.sampler.Sampler.run", None)
    monkeypatch.setattr("scma_jax.reproduce.bench.save_figure", lambda figure, stem: None)
    assert scma(*command)[0] == 0
    assert Path("o/report_coded.md").read_text("utf-8") == report
