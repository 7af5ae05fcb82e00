"""Warnings of what a simulator cannot compute, and of what its emulator cannot know."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ibfu_sweep
from ibfu_sweep import load_study
from ibfu_sweep.analysis.blind_spots import gap_notes
from ibfu_sweep.engine.bands import Weighting
from ibfu_sweep.scoring.contributions import directions
from ibfu_sweep.scoring.departures import Departures
from ibfu_sweep.scoring.edges import Domain, against_edges
from ibfu_sweep.tasks.blind_spots import edges_ahead
from ibfu_sweep.tasks.context import Context
from ibfu_sweep.tasks.models import train_emulators
from tests.support import everyday
from tests.support.studies import fit_here, study_mapping

CASES = Path(__file__).parents[1] / "study" / "cases"
BRIEF = {"sampler.min_ess": 50, "sampler.max_draws": 1500}
HERE = {"cluster": "serial", "progress": False}


def decay(undefined, a=(), **problem):
    """The observations have a = 2 and b = 1.2."""

    def eta(x, theta):
        values = theta[:, 0] * np.exp(-theta[:, 1] * x[:, 0])
        return np.where(undefined(x[:, 0], *theta.T), np.nan, values)

    parameters = {"a": {"range": [1, 3], "best": 1.8, **dict(a)}}
    parameters["b"] = {"range": [0.5, 2], "best": 1.5}
    observed = CASES / "undefined-simulator" / "obs.csv"
    return study_mapping(observations=observed, simulator=eta, parameters=parameters, **problem)


def ahead(mapping, changes=None):
    study = load_study(mapping, changes)
    edges = edges_ahead(study.problem, study.settings(), Context(study.problem).simulator)
    return [tuple(edge.values()) for edge in edges]


def model_of(study):
    context = Context(study.problem, train_emulators(study.problem))
    return context.model(study.problem, study.settings())


@pytest.mark.slow
def test_an_undefined_simulator_is_named_before_and_after(tmp_path, caplog, seed):
    study = load_study(CASES / "undefined-simulator", BRIEF | {"seed": seed})
    (note,) = ibfu_sweep.check(study).warnings
    assert "undefined where the observations point" in note and "a above 1.85," in note
    results = ibfu_sweep.fit(study, tmp_path, **HERE)
    assert caplog.messages[0] == note
    assert "edge: it gives no finite value for a above 1.85," in results.warnings[0]


@pytest.mark.parametrize(
    ("mapping", "edges"),
    [
        (decay(lambda x, a, b: b < 1.35), [("b", "below", 1.35)]),
        (decay(lambda x, a, b: b < 0.7 * x), [("b", "below", 1.4)]),
        (decay(lambda x, a, b: (a > 1.9) | (b < 1.4)), [("a", "above", 1.9), ("b", "below", 1.4)]),
        (decay(lambda x, a, b: a > 1.9, {"range": [1, 1.85]}), [("a", "above", 1.9)]),
        (decay(lambda x, a, b: a > 1.9, {"log": True}, log_output=True), [("a", "above", 1.9)]),
        (decay(lambda x, a, b: a > 2.1), []),
        (decay(lambda x, a, b: a > 1.9, {"bounds": [0, 1.9]}), []),
        (decay(lambda x, a, b: a / b > 1.45, constraints=["a / b < 1.45"]), []),
    ],
)
def test_edges_ahead(mapping, edges):
    assert ahead(mapping) == edges


@pytest.mark.parametrize(("melting", "edges"), [(870, [("melting", "below", 900)]), (950, [])])
def test_the_edge_of_a_root(melting, edges, seed):
    kelvin = np.linspace(300, 900, 25)
    stress = np.random.default_rng(seed).normal(400 * np.sqrt((1 - kelvin / melting).clip(0)), 2)
    mapping = study_mapping(
        observations=pd.DataFrame({"x": kelvin, "y": stress}),
        simulator=lambda x, theta: theta[:, 0] * np.sqrt(1 - x[:, 0] / theta[:, 1]),
        parameters={"cold": {"range": [200, 600]}, "melting": {"range": [800, 1300]}},
    )
    assert ahead(mapping) == edges


def test_an_edge_that_depends_on_two_parameters():
    assert ahead(decay(lambda x, a, b: a / b > 1.45))
    assert not ahead(decay(lambda x, a, b: a / b > 1.8))


@pytest.mark.parametrize(
    ("mapping", "method", "against"),
    [
        (decay(lambda x, a, b: a > 2.005), "koh", True),
        (decay(lambda x, a, b: a > 2.9), "koh", False),
        (decay(lambda x, a, b: a > 1.9, {"range": [1, 1.9]}), "koh", False),
        (decay(lambda x, a, b: a > 1.9, {"bounds": [0, 1.9]}), "ib", False),
    ],
)
@pytest.mark.slow
def test_a_fit_against_an_edge(mapping, method, against, seed):
    row, _ = fit_here(load_study(mapping, BRIEF | {"seed": seed, "model.method": method}))
    assert bool(row["undefined_edges"]) == against


def test_each_run_of_a_pool_has_its_own_share_against_an_edge(seed):
    model = model_of(load_study(decay(lambda x, a, b: a > 2)))
    rng, count = np.random.default_rng(seed), 4000
    gaps = np.r_[np.abs(rng.normal(0, 0.05, count)), rng.normal(0.1, 0.01, count)]
    theta = np.c_[0.5 - gaps, rng.normal(0.5, 0.1, 2 * count)][:, None]
    weighting = Weighting.resampled(np.eye(2).repeat(count, 1) / count, 400, rng)
    domain = Domain(model.simulator, model.specification, model.data.points[:1])
    ((run, edge, share),) = against_edges(domain, theta, weighting)
    assert (run, *edge) == pytest.approx((0, 0, 1, 0.5, 0), abs=1e-4)
    # A half-normal has 19% within 0.4 of its sd from the edge.
    assert share == pytest.approx(0.19, abs=5 * (0.19 * 0.81 / 400) ** 0.5)


@pytest.mark.slow
def test_a_drift_out_of_the_simulations_is_named(tmp_path, seed):
    study = load_study(CASES / "emulator-gap-drift", {"seed": seed, "sampler.max_draws": 6000})
    results = ibfu_sweep.fit(study, tmp_path, **HERE)
    w = results.fields.query("field == 'w'")
    covered = ((w["q025"] < 2.625) & (w["q975"] > 2.625)).all()
    assert covered or "Do not trust w at or near x = 3.556:" in str(results.warnings)


def test_a_spike_is_doubted_and_a_steady_drift_is_not():
    model = model_of(load_study(CASES / "emulator-gap-drift"))
    search, x = Departures(model, 10, np.array([[0.0], [1.0]])), model.data.inputs
    sd, noise = np.full((10, 1), 0.02), np.full(10, 0.02)
    assert not list(search.of(0.4 + 0.2 * x, sd, noise))
    (spike,) = search.of(0.5 + 0.2 * (np.arange(10) == 4)[:, None], sd, noise)
    assert spike[:5] == (0, 4, 0.7, 0.5, False)


def test_only_what_the_emulator_could_cause_is_told():
    problem = load_study(CASES / "emulator-gap-drift").problem
    emulators = train_emulators(problem)
    entry = {"parameter": "w", "at": "x = 2", "value": 3, "usual": 2.6, "outside": False}
    entry |= {"output": "y", "error": 0}
    limits = emulators[0].loo_rmse * np.array([0.5, 0.9, 2])
    runs = pd.DataFrame({"departures": [json.dumps([entry | {"limit": k}]) for k in limits]})
    (note,) = gap_notes(problem, emulators, runs := runs.assign(run_id=list("abc")))
    assert "x = 2: in 2 of 3 runs, it is 3 there, and 2.6 nearby" in note
    assert not gap_notes(problem, emulators, runs[2:])


@pytest.mark.slow
def test_a_product_is_seen_through_the_noise(tmp_path, seed):
    results = ibfu_sweep.fit(load_study(CASES / "noisy-product", {"seed": seed}), tmp_path, **HERE)
    assert "say nothing of 1 combination" in str(results.warnings)


def test_noise_alone_leaves_no_direction_undetermined(seed):
    rng = np.random.default_rng(seed)
    runs = pd.DataFrame(2 * rng.random((100, 3)), columns=["x", "a", "b"])
    runs["y"] = rng.normal(runs.eval("a + 0.2 * b * x"), 0.005)
    study = load_study(study_mapping(simulator=None, simulations=runs))
    table = directions(study.problem, model_of(study))
    assert table["determined"].all()
    assert table["singular_value"].min() < 0.1 * table["singular_value"].max()


@pytest.mark.parametrize("name", everyday.PROBLEMS)
def test_an_everyday_function_has_no_edge_ahead(name, tmp_path, seed):
    known = everyday.PROBLEMS[name]
    folder = everyday.write(name, tmp_path, seed, runs=10)
    mapping = study_mapping(
        observations=folder / "observations.csv",
        simulator=lambda x, theta: known.eta(*x.T, *theta.T),
        inputs=list(known.inputs),
        parameters={key: {"range": ends} for key, ends in known.parameters.items()},
    )
    assert not ahead(mapping)
