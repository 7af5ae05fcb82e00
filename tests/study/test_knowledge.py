"""Priors, drift, correlations and the discrepancy's inputs: how they are read, kept and shown."""

import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ibfu_sweep
from ibfu_sweep import InputError, load_study
from ibfu_sweep.analysis.assumptions import assumption_lines
from ibfu_sweep.search.space import Space
from ibfu_sweep.store.folder import Folder
from ibfu_sweep.store.tables import runs_table
from ibfu_sweep.store.writer import Writer, require_same_problem
from ibfu_sweep.study.knowledge import Knowledge, Prior
from ibfu_sweep.study.settings import Settings, with_delta
from tests.support.studies import REFERENCE, study_mapping

KNOWN = REFERENCE / "known-priors"
NORMAL = {"mean": 1, "sd": 0.1}


def known(**changes):
    """A double underscore stands for a dot."""
    return load_study(KNOWN, {k.replace("__", "."): v for k, v in changes.items()})


def with_a(options, **problem):
    return load_study(study_mapping(parameters={"a": options, "b": {"range": [0, 2]}}, **problem))


def table_of(a):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": np.linspace(0, 1, len(a)), "a": a, "b": rng.uniform(0, 2, len(a))})
    table["a"] = rng.permutation(a)
    return {"simulator": None, "simulations": table.eval("y = a + b * x")}


def test_the_reference_study_is_read():
    study = known()
    assert study.problem.knowledge == Knowledge(
        priors={
            "A": Prior("lognormal", 2, 0.08, 0, np.inf),
            "E": Prior("normal", 2000, 150, -np.inf, np.inf),
        },
        varies={"A": (), "E": (), "order": ("T",)},
        fixed={"blank": 0.2},
        correlations=(("A", "E", 0.7),),
    )
    assert study.problem.parameters.names == ("A", "E", "order") and study.best == (2, 2000, 1)
    assert "A" not in known(problem__parameters__A__varies=True).problem.knowledge.varies
    assert load_study(study_mapping()).problem.knowledge == Knowledge()


@pytest.mark.parametrize(
    ("options", "exact"),
    [
        ({"prior": NORMAL}, stats.norm(1, 0.1)),
        ({"prior": NORMAL, "bounds": [1, 1.3]}, stats.truncnorm(0, 3, 1, 0.1)),
        ({"prior": {"mean": 1, "sd": 1}, "log": True}, stats.truncnorm(-1, np.inf, 1, 1)),
        ({"prior": {"median": 3, "spread": 0.5}}, stats.lognorm(0.5, scale=3)),
        ({"prior": "uniform", "range": [0, 4], "bounds": [1, 9]}, stats.uniform(1, 3)),
        ({"prior": "uniform", "range": [0.01, 4], "log": True}, stats.loguniform(0.01, 4)),
    ],
)
def test_a_prior_is_its_truncated_distribution_and_gives_the_defaults(options, exact):
    study = with_a(options)
    prior, parameters = study.problem.knowledge.priors["a"], study.problem.parameters
    shares = np.array([0.005, 0.3, 0.995])
    assert prior.quantile(shares) == pytest.approx(exact.ppf(shares))
    assert prior.share_within(-5, 1.1) == pytest.approx(exact.cdf(1.1))
    assert (prior.low, prior.high) == pytest.approx(exact.support())
    assert study.best[0] == pytest.approx(exact.median())
    span = options.get("range", exact.ppf(shares[::2]))
    assert [parameters.low[0], parameters.high[0]] == pytest.approx(span)


@pytest.mark.parametrize(
    ("prior", "logged"),
    [(None, True), ("uniform", False), ({"mean": 1, "sd": 1}, False), (NORMAL, True)],
)
def test_no_log_scale_is_chosen_that_would_change_a_prior(prior, logged):
    study = with_a({"prior": prior}, **table_of(np.geomspace(1e-4, 10, 30)))
    assert ("a" in study.problem.parameters.logged) == logged


def test_a_prior_beyond_the_runs_is_remarked():
    runs = table_of(np.linspace(0, 1, 30))
    (note,) = with_a({"prior": NORMAL}, **runs).problem.notes
    assert note.startswith("50% of the prior of a lies outside 0 to 1")
    assert not with_a({"prior": {"mean": 0.5, "sd": 0.2}}, **runs).problem.notes


A, ORDER = "problem.parameters.A", "problem.parameters.order"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({f"{A}.prior": {"mean": 1, "sd": 0}}, "sd must be above 0.*`fixed`"),
        ({f"{A}.prior.spread": -1}, "spread must be above 0"),
        ({f"{A}.prior.median": 0}, "median must be above 0"),
        ({f"{A}.prior.median": "2"}, "median must be a finite number"),
        ({f"{A}.prior": {"mean": 1, "spread": 1}}, "A.prior = .*expected { mean"),
        ({f"{A}.prior": "normal"}, 'or "uniform"'),
        ({f"{A}.bounds": [3.5, 9]}, "prior of A has next to no mass from 3.5 to 9"),
        ({f"{A}.bounds": [-2, -1]}, "next to no mass"),
        ({f"{A}.prior": "uniform", f"{A}.bounds": [5, 9]}, "range outside its bounds"),
        ({A: {"prior": "uniform"}}, "A needs a range"),
        ({A: {"prior": {"median": 1, "spread": 1e3}}}, "too narrow or too wide"),
        ({f"{A}.best": 0}, "best must be above 0"),
        ({f"{ORDER}.varies": ["t"]}, "varies names 't'.*Did you mean 'T'"),
        ({f"{ORDER}.varies": 1}, "expected true, false or a list of inputs"),
        ({"model.method": "koh"}, "order.varies lets it drift"),
        ({"model.method": "koh", f"{ORDER}.varies": True}, "order.varies lets it drift"),
        ({"model.delta": ["A"]}, "model.delta names 'A', which is not an input"),
        ({"prior.parameters.A.kappa_sigma": 1}, "A has a prior and does not vary"),
        ({"problem.correlations": ["A", "E", 0.5]}, "two parameters and a number in each"),
        ({"problem.correlations": [["A", "e", 0.5]]}, "Did you mean 'E'"),
        ({"problem.correlations": [["A", "order", 0.5]]}, "order, which has no `prior`"),
        ({"problem.correlations": [["A", "blank", 0.5]]}, "blank, which has no `prior`"),
        ({"problem.correlations": [["A", "A", 0.5]]}, "with itself"),
        ({"problem.correlations": [["A", "E", 0.5], ["E", "A", 0.5]]}, "twice"),
        ({"problem.correlations": [["A", "E", -1]]}, "above -1 and below 1"),
        (
            {
                f"{ORDER}.prior": NORMAL,
                "problem.correlations": [["A", "E", 0.9], ["A", "order", 0.9]],
            },
            "not positive definite",
        ),
    ],
)
def test_a_mistake_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        load_study(KNOWN, changes)


@pytest.mark.parametrize(
    ("method", "delta", "stored", "inputs"),
    [
        ("ibfu", None, None, ("T", "c")),
        ("ibfu", True, None, ("T", "c")),
        ("ibfu", ["c", "T"], None, ("T", "c")),
        ("ibfu", False, "false", None),
        ("ibfu", [], "[]", ()),
        ("koh", "c", '["c"]', ("c",)),
        ("ib", None, None, None),
        ("ib", False, None, None),
        ("ib", True, "true", ("T", "c")),
        ("ib", ["T"], '["T"]', ("T",)),
    ],
)
def test_the_discrepancy_is_a_setting(method, delta, stored, inputs):
    study = known(
        model={"method": method, "delta": delta}, problem__parameters__order__varies=False
    )
    settings, problem = study.settings(), study.problem
    assert (settings.delta, settings.delta_inputs(problem)) == (stored, inputs)
    plain = replace(settings, delta=None)
    assert (settings.run_id(problem) == plain.run_id(problem)) == (stored is None)
    runs = runs_table([{"run_id": "r"} | settings.columns(problem)]).to_pandas()
    assert Settings.from_columns(runs.iloc[0], problem) == settings
    assert with_delta(runs).tolist() == [inputs is not None]
    assert load_study(study.document()).settings() == settings == study.settings({"delta": stored})


def test_methods_may_compete_on_loss_if_each_has_a_discrepancy():
    mapping = study_mapping()
    mapping["problem"]["truth"] = mapping["problem"]["observations"].assign(a=1, b=1, delta=0)
    mapping["optimize"] = {"space": {"method": ["ibfu", "ib"]}}
    assert Space.of(load_study(mapping, {"model.delta": True})).objectives == ("loss",)
    with pytest.raises(InputError, match="no delta"):
        Space.of(load_study(mapping))


@pytest.mark.parametrize(
    ("changes", "medians"),
    [
        ({}, "kappa_length kappa_sigma delta_length delta_sigma"),
        ({f"{ORDER}.varies": False, "model.delta": []}, "kappa_sigma delta_sigma"),
        ({ORDER: {"prior": NORMAL}, "model.delta": False}, ""),
        ({f"{ORDER}.varies": False, "model.method": "koh"}, "delta_length delta_sigma"),
    ],
)
def test_which_hyperpriors_have_an_effect(changes, medians):
    study = load_study(KNOWN, changes)
    assert study.settings().medians_in_effect(study.problem) == medians.split()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = Folder(tmp_path_factory.mktemp("known"))
    Writer(folder).describe(known(problem__constraints=["A < E"]))
    return folder


def test_a_folder_and_a_worker_get_all_that_is_known(folder):
    problem = known(problem__constraints=["A < E"]).problem
    x, theta = problem.observations.x[:1], np.array([[2.0, 2000, 1]])
    for copy in (folder.problem(), pickle.loads(pickle.dumps(problem))):
        assert (copy.knowledge, copy.hashes) == (problem.knowledge, problem.hashes)
        assert copy.function(x, theta) == problem.function(x, theta)
        assert copy.margins(x, theta).tolist() == [[1998]]


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({f"{A}.prior.spread": 0.1}, "the prior of A"),
        ({f"{A}.varies": True}, "what A varies with"),
        ({f"{ORDER}.varies": ["c"]}, "what order varies with"),
        ({"problem.parameters.blank.fixed": 0.3}, "the fixed value of blank"),
        ({"problem.correlations": []}, "correlations"),
        ({"problem.constraints": ["A <= E"]}, "constraints"),
    ],
)
def test_each_key_changes_the_run_ids_and_a_folder_names_it(folder, changes, named):
    study = load_study(KNOWN, {"problem.constraints": ["A < E"]} | changes)
    assert study.settings().run_id(study.problem) != study.settings().run_id(folder.problem())
    with pytest.raises(InputError, match=rf"What has changed: (simulator, )?{named}\."):
        require_same_problem(folder, study.problem)


def test_saying_the_same_in_another_way_changes_no_hash():
    same = known(
        problem__constraints="A<E",
        problem__correlations=[["E", "A", 0.7]],
        problem__parameters__E__prior={"sd": 150.0, "mean": 2e3},
        problem__parameters__E__varies=False,
    )
    assert same.problem.hashes == known(problem__constraints=["A < E"]).problem.hashes
    explicit = with_a({"range": [0, 2], "varies": True}, constraints=[], correlations=[])
    assert explicit.problem.hashes == load_study(study_mapping()).problem.hashes


def test_check_states_each_prior_and_doubts_a_best_outside_its_range():
    found = ibfu_sweep.check(
        known(problem__constraints="A < E", model__delta="c", problem__parameters__order__best=1.6)
    )
    assert {
        "Prior of A: log-normal, median 2, 95% from 1.71 to 2.34; constant",
        "Prior of E: normal, median 2000, 95% from 1706 to 2294; constant",
        "Fixed: blank = 0.2",
        "Correlation of A and E: 0.7",
        "Constraint: A < E",
        "Discrepancy: may vary with c",
    } <= set(found.description)
    assert any("order, 1.6, is outside its range, 0.5 to 1.5" in each for each in found.warnings)


@pytest.mark.parametrize("spread", [0, 0.8])
def test_without_a_prior_the_interval_is_that_of_the_hyperprior(spread):
    parameters = {
        "a": {"range": [0.1, 10], "log": True},
        "b": {"range": [0, 2], "bounds": [0.9, 9]},
    }
    prior = {"kappa_sigma_spread": spread, "parameters": {"b": {"kappa_sigma": 0.3}}}
    study = load_study(study_mapping(parameters=parameters), {"prior": prior})
    lines = assumption_lines(study.problem, study.settings())
    a, b = (list(map(float, re.search(r"from (\S+) to (\S+)", k).groups())) for k in lines[:2])
    rng = np.random.default_rng(0)
    reach = np.quantile(abs(rng.normal(size=10**6)) * rng.lognormal(0, spread, 10**6), 0.95)
    assert a == pytest.approx(100 ** (0.1 * reach * np.array([-1, 1])), rel=0.02)
    assert b == pytest.approx([0.9, 1 + 2 * 0.3 * reach], rel=0.02)
    assert lines[0].endswith("may drift with x")
    koh = assumption_lines(study.problem, study.settings({"method": "koh"}))
    assert koh[1] == "Prior of b: uniform from 0.9 to 2; constant"
