import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from scma_jax import Codebook, ScmaError, ScmaWarning, StopRule, simulate_ber
from scma_jax.detect.recomputed import RecomputedMpa
from scma_jax.simulate.step import compiled, variant_choice
from scma_jax.simulate.step.counts import ChunkSums
from scma_jax.simulate.step.variant_choice import fastest_variant

TWO_USERS = Codebook.from_array([[[1, -1]], [[0.5 + 0.5j, -0.5 - 0.5j]]])


def form(seconds=0.0, bit_errors=10_000, first_users_share=0.5):
    shares = np.array([first_users_share, 1 - first_users_share, 1])
    counts = np.outer([bit_errors, 8000, 5000], shares)

    def run(request):
        time.sleep(seconds)
        return ChunkSums(jnp.asarray([[counts, counts]]))

    return lambda: run


def broken():
    raise jax.errors.JaxRuntimeError("INTERNAL: no such instruction\nand a long trace")


@pytest.mark.filterwarnings("error")
def test_the_faster_of_two_forms_that_agree_is_kept():
    assert fastest_variant({"a": form(0.1), "b": form(bit_errors=10_020)}, None)[0] == "b"
    assert fastest_variant({"a": form(), "b": form(0.1)}, None)[0] == "a"


@pytest.mark.parametrize(
    "wrong", [form(bit_errors=10_100), form(bit_errors=np.nan), form(first_users_share=0.52)]
)
def test_a_faster_form_that_counts_differently_is_dropped(wrong):
    with pytest.warns(ScmaWarning, match="b form counts differently"):
        assert fastest_variant({"a": form(0.05), "b": wrong}, None)[0] == "a"


@pytest.mark.parametrize("order", ["ab", "ba"])
def test_a_form_that_does_not_compile_is_dropped(order):
    forms = {"a": form(), "b": broken}
    with pytest.warns(ScmaWarning, match=r"b form fails on this device \(INTERNAL: no such instruction\)"):
        assert fastest_variant({name: forms[name] for name in order}, None)[0] == "a"


def test_with_no_form_left_the_compilers_error_is_raised():
    with pytest.raises(jax.errors.JaxRuntimeError, match="no such instruction"):
        fastest_variant({"a": broken, "b": broken}, None)


def test_every_host_takes_the_first_hosts_choice(monkeypatch):
    monkeypatch.setattr(variant_choice, "as_on_first_host", lambda name: "b")
    assert fastest_variant({"a": form(), "b": form(0.05)}, None)[0] == "b"
    with pytest.warns(ScmaWarning), pytest.raises(ScmaError, match="set SCMA_FORM=a"):
        fastest_variant({"a": form(), "b": broken}, None)


def bit_errors():
    (point,) = simulate_ber(TWO_USERS, [2], stop=StopRule(errors=None, frames=4096), chunk_frames=512).points
    return point.bit_errors


@pytest.fixture
def faulty_form(monkeypatch):
    """The recomputed form swaps the codewords."""
    right = RecomputedMpa.function_nodes

    def swapped(self, algebra, points, *others):
        return right(self, algebra, Codebook(points.codewords[..., ::-1], points.graph), *others)

    monkeypatch.setattr(RecomputedMpa, "function_nodes", swapped)
    compiled._steps.clear()
    yield
    compiled._steps.clear()


@pytest.mark.filterwarnings("error::scma_jax.ScmaWarning")
def test_an_accelerator_counts_what_the_cpu_counts(monkeypatch):
    on_cpu = bit_errors()
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert bit_errors() == pytest.approx(on_cpu, abs=2)


def test_a_faulty_form_is_found_on_first_use_unless_it_is_asked_for(monkeypatch, faulty_form):
    on_cpu = bit_errors()
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    with pytest.warns(ScmaWarning, match="recomputed form counts differently"):
        assert bit_errors() == on_cpu
    monkeypatch.setenv("SCMA_FORM", "recomputed")
    assert bit_errors() == pytest.approx(2 * 4096 - on_cpu, abs=2)


def test_an_unknown_form_is_refused(monkeypatch):
    monkeypatch.setenv("SCMA_FORM", "fastest")
    with pytest.raises(ScmaError, match=r"must be stored.* recomputed.* stopping, but it is 'fastest'"):
        bit_errors()
