import jax
import pytest

from scma_jax import Link
from scma_jax.simulate.step import sampler

QUICK = ("bench", "match=qpsk rayleigh", "seconds=0.05")


def test_it_names_the_machine_and_passes_a_closed_form(scma):
    code, out, _ = scma(*QUICK)
    assert code == 0
    assert all(text in out for text in (f"jax {jax.__version__}", "processor: ", "device: 1 CPU core"))
    *_, form, mbps, _, known, _, verdict = next(line for line in out.splitlines() if "qpsk" in line).split()
    assert (form, known, verdict) == ("stored", "2.327e-02", "ok")
    assert float(mbps) > 0


def test_a_device_with_half_a_decibel_too_much_noise_fails(scma, monkeypatch):
    right = Link.n0
    monkeypatch.setattr(Link, "n0", lambda *link: right(*link) * 10**0.05)
    code, out, err = scma(*QUICK)
    assert code == 1
    assert "FAILED" in out
    assert "the self-check failed for qpsk rayleigh" in err


def test_a_case_that_breaks_is_reported_and_the_rest_go_on(scma, monkeypatch):
    def broken(*arguments):
        raise jax.errors.JaxRuntimeError("INTERNAL: no kernel image")

    monkeypatch.setattr(sampler, "compiled_step", broken)
    code, out, _ = scma("bench", "match=huawei")
    assert code == 1
    assert out.count("FAILED: INTERNAL: no kernel image") == 2


@pytest.mark.parametrize(
    ("key", "cause"), [("match=bpsk", "no case's name"), ("seconds=0", "seconds must be")]
)
def test_bad_keys_are_refused(scma, key, cause):
    code, out, err = scma("bench", key)
    assert (code, out) == (1, "")
    assert cause in err


@pytest.mark.slow
def test_every_case_passes(scma):
    code, out, _ = scma("bench", "seconds=0.2")
    assert (code, out.count("  ok\n")) == (0, 7), out
