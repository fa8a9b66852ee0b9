"""A search survives a kill, and continues."""

import json
import shutil
import time
from pathlib import Path

import numpy as np
import pytest

from scma_jax import metrics
from scma_jax.design import Budget, saving
from scma_jax.errors import ScmaError
from scma_jax.formats import read_codebook

SAMPLE = Path(__file__).parents[1] / "samples" / "search_v1.json"
GA = ["design", "ga.restarts=3", "figures=[]"]
GRADIENT = ["design", "graph.signature=[[1,1]]", "search.starts=3", "search.hops=4", "figures=[]"]


def run_and_copy(scma, monkeypatch, words, steps):
    """Runs into `whole`, and leaves in `killed` what was on disk after that many steps."""
    record = Budget.record

    def copying(budget, *step):
        record(budget, *step)
        if len(budget.history) == steps:
            shutil.copytree("whole", "killed")

    with monkeypatch.context() as patch:
        patch.setattr(Budget, "record", copying)
        patch.setattr(saving, "_LEAST_SECONDS_BETWEEN_SAVES", 0)
        patch.setattr(saving, "_WORK_PER_SAVING_TIME", 0)
        assert scma(*words, "out=whole")[0] == 0


def med_in(folder):
    return metrics.exact_med(read_codebook(f"{folder}/codebook.json")).distance


def steps_in(folder):
    return [line.split(",")[:3] for line in Path(folder, "history.csv").read_text().splitlines()]


@pytest.mark.parametrize(("words", "steps", "steps_left"), [(GA, 70, 102), (GRADIENT, 5, 3)])
@pytest.mark.slow
@pytest.mark.exhaustive_after(1)
def test_a_killed_search_goes_on_where_it_was(scma, monkeypatch, words, steps, steps_left):
    run_and_copy(scma, monkeypatch, words, steps)
    assert read_codebook("killed/codebook.json").provenance["ended_by"] == "unfinished"
    saved, taken, record = med_in("killed"), [], Budget.record
    monkeypatch.setattr(Budget, "record", lambda *step: taken.append(record(*step)))
    code, out, _ = scma(*words, "out=killed")
    assert code == 0 and "continuing the search" in out
    assert len(taken) == steps_left and steps_in("killed") == steps_in("whole")
    assert med_in("killed") >= saved - 1e-6
    assert med_in("killed") == pytest.approx(med_in("whole"), abs=0 if words is GA else 1e-3)
    assert read_codebook("killed/codebook.json").provenance["continued"]
    assert not {"search.json", "earlier-1.json"} & {path.name for path in Path("killed").iterdir()}


def test_another_search_starts_anew_and_keeps_the_unfinished_codebook(scma, monkeypatch):
    run_and_copy(scma, monkeypatch, GRADIENT, 2)
    before = read_codebook("killed/codebook.json").codebook.codewords
    code, out, _ = scma(*GRADIENT, "seed=1", "out=killed")
    assert code == 0 and "starts anew" in out
    np.testing.assert_array_equal(read_codebook("killed/earlier-1.json").codebook.codewords, before)


def test_the_first_format_continues_and_its_time_counts(scma):
    Path("x").mkdir()
    state = json.loads(SAMPLE.read_text())
    Path("x/search.json").write_text(json.dumps(state | {"seconds": 500}))
    code, out, _ = scma(*GRADIENT, "seconds=400", "out=x")
    assert code == 0 and "from 500 s" in out and "cut the search short" in out
    assert med_in("x") >= state["leader"]["med"] - 1e-6


@pytest.mark.parametrize("text", ["", "[]", '{"format": "scma_jax search", "format_version": 2}'])
def test_a_state_that_cannot_be_read_is_named_and_kept(scma, text):
    Path("x").mkdir()
    Path("x/search.json").write_text(text)
    code, _, err = scma(*GRADIENT, "out=x")
    assert code == 1 and "delete it to start anew" in err
    assert Path("x/search.json").read_text() == text


def test_a_save_that_fails_does_not_end_the_search(scma, monkeypatch):
    def fail(*_):
        raise ScmaError("disk full")

    monkeypatch.setattr(saving, "write_atomically", fail)
    code, _, err = scma(*GRADIENT, "out=x")
    assert code == 0 and err.count("unsaved: disk full") == 1


@pytest.mark.slow
def test_kill_9_leaves_a_codebook_and_frees_the_lock(scma, start_scma):
    words = ["design", "ga.restarts=100000", "figures=[]", "out=x"]
    process = start_scma(*words)
    while not Path("x/codebook.cb").exists():
        assert process.poll() is None
        time.sleep(0.1)
    code, _, err = scma(*words, "seconds=0")
    assert code == 1 and "another process" in err
    process.kill()
    process.wait()
    saved = med_in("x")
    code, out, _ = scma(*words, "seconds=0")
    assert code == 0 and "continuing" in out
    assert med_in("x") >= saved - 1e-6
