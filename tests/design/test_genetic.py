import jax.numpy as jnp
import numpy as np
import pytest

from scma_jax import metrics
from scma_jax.catalog.power_imbalanced import SIGNATURES, Signature, power_imbalanced
from scma_jax.design import Budget, GeneticSettings, Problem, genetic, genetic_design
from scma_jax.report.design_figures import convergence_figure, energy_figure

PAPER = SIGNATURES["4x6"]
TRIANGLE = Signature(((1, 2, 0), (1, 0, 3), (0, 3, 2)))
SMALL = GeneticSettings(population=12, generations=6, restarts=1)


@pytest.fixture(scope="module")
def design():
    return genetic_design(Problem(PAPER.graph, 4, 0.54), PAPER, GeneticSettings(restarts=3))


@pytest.mark.slow
def test_the_papers_problem_is_solved_within_its_constraints(design):
    energies, phases, omega = design.parameters
    assert design.feasible
    assert design.med > 1.1
    assert metrics.product_distance(design.codebook).mpd >= 0.54
    assert energies.sum() == pytest.approx(6, abs=1e-12)
    assert energies.min() > 0 and phases.min() >= 0 and phases.max() < np.pi and omega > 1
    rebuilt = power_imbalanced(PAPER, 4, design.parameters)
    np.testing.assert_allclose(rebuilt.codewords, design.codebook.codewords, atol=1e-6)


def test_history_never_falls_and_ends_at_the_exact_med(design):
    meds = np.nan_to_num([step.med for step in design.history]).reshape(3, 51)
    assert (np.diff(meds) >= 0).all()
    assert meds.max() == pytest.approx(design.med, abs=1e-5)


def test_figures_show_the_winning_restart_and_each_users_energy(design):
    (line,) = convergence_figure({"$a$": design}).axes[0].lines
    assert len(line.get_ydata()) == 51
    assert line.get_ydata()[-1] == pytest.approx(design.med, abs=1e-5)
    bars = energy_figure({"a": design.codebook, "b": design.codebook}).axes[0].patches
    energies = (np.abs(design.codebook.codewords) ** 2).sum(axis=1).mean(axis=1)
    np.testing.assert_allclose([bar.get_height() for bar in bars], np.tile(energies, 2))


def test_a_feasible_individual_outranks_every_infeasible_one():
    parents = genetic.Population(jnp.array([[0.0], [1.0]]), jnp.array([-0.001, -0.5]))
    children = genetic.Population(jnp.array([[2.0], [3.0]]), jnp.array([-0.2, 0.0]))
    assert genetic.survive(parents, children).genes.ravel().tolist() == [3, 0]


@pytest.mark.slow
def test_remembered_events_change_no_generation(monkeypatch):
    monkeypatch.setattr(genetic, "MAX_SCANNED_OPERATIONS", 0)
    problem = Problem(TRIANGLE.graph, 8, 0.05, max_imbalance_db=0)
    screened = genetic_design(problem, TRIANGLE, SMALL)
    monkeypatch.setattr(genetic, "_REMEMBERED_EVENTS", 0)
    plain = genetic_design(problem, TRIANGLE, SMALL)
    np.testing.assert_allclose([s.med for s in screened.history], [s.med for s in plain.history], rtol=1e-6)
    assert screened.history[-1].med == pytest.approx(screened.med, abs=1e-5)
    np.testing.assert_allclose(metrics.power(screened.codebook).per_user, 1, atol=1e-12)


def test_sampled_fitness_guides_but_the_result_is_exact():
    settings = GeneticSettings(12, 2, 1, fitness="sampled", samples=6, rounds=1)
    design = genetic_design(Problem(TRIANGLE.graph, 8, 0.05, max_imbalance_db=0), TRIANGLE, settings)
    assert design.med == metrics.exact_med(design.codebook).distance
    assert design.history[-1].med > design.med + 0.1
    assert "upper estimate" in convergence_figure({"a": design}).axes[0].get_ylabel()


def test_stop_keeps_the_best_so_far():
    budget = Budget()
    budget.on_step = lambda step: step.step == 12 and budget.stop()
    design = genetic_design(Problem(PAPER.graph, 4, 0.54), PAPER, budget=budget)
    assert len(design.history) == 13
    assert design.med == pytest.approx(design.history[-1].med, abs=1e-5)
