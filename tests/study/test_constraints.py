"""Constraints: their arithmetic, their refusals, and designs that keep to them."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree

import ibfu_sweep
from ibfu_sweep import InputError, load_study
from ibfu_sweep.search.design import Region
from tests.support.programs import Scripted
from tests.support.studies import observations, study_mapping

PARAMETERS = {"a": {"range": [0, 2]}, "b": {"range": [0, 2], "bounds": [0, 5]}, "c": {"fixed": 3}}


def constrained(*constraints, **problem):
    problem = {"parameters": PARAMETERS, "constraints": constraints} | problem
    return load_study(study_mapping(**problem))


def test_a_margin_is_the_greater_side_less_the_lesser():
    problem = constrained(
        "-a < b / 2 <= c ** 2 - x", "max(a, b, 1) * exp(x) >= abs(log(c)) + min(+a, sqrt(x))"
    ).problem
    rng = np.random.default_rng(0)
    x, theta = rng.random((5, 1)), rng.normal(size=(3, 4, 5, 2))
    a, b, u = theta[..., 0], theta[..., 1], x[:, 0]
    last = np.maximum(np.maximum(a, b), 1) * np.exp(u) - np.log(3) - np.minimum(a, u**0.5)
    assert problem.margins(x, theta) == pytest.approx(
        np.stack([b / 2 + a, 9 - u - b / 2, last], -1)
    )
    assert constrained().problem.margins(x, theta).shape == (3, 4, 5, 0)


def test_what_is_undefined_fails_and_only_a_strict_comparison_fails_at_equality():
    problem = constrained("sqrt(a) < 9", "b >= 0", "b > 0").problem
    held = problem.margins(np.zeros((1, 1)), np.array([[-1.0, 0.0]])) > 0
    assert held.tolist() == [[False, True, False]]


def test_any_name_can_be_used():
    names = ["lambda", "yield stress", "\N{MICRO SIGN}"]
    parameters = {name: {"range": [0, 2]} for name in names}
    problem = constrained("`lambda` < `yield stress`*\N{MICRO SIGN}", parameters=parameters).problem
    assert problem.margins(np.zeros((1, 1)), np.array([[1.0, 2, 3]])).tolist() == [[5]]
    for name in names[:2]:
        with pytest.raises(InputError, match=f"write it as `{name}`"):
            constrained(f"{name} < 1", parameters=parameters)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("aa < b", "'aa' is neither a parameter nor an input. Did you mean 'a'"),
        ("y < b", "'y' is neither"),
        ("a == b", "equality"),
        ("a = b", "equality"),
        ("a != b", "equality"),
        ("a in b", "only with <"),
        ("a + b", "compares nothing"),
        ("a < b and b < 1", "no `and` or `or`"),
        ("a <", "expected a comparison"),
        ("", "expected a comparison"),
        ("a^2 < b", r"with \*\*"),
        ("a < b # or so", "# is no part"),
        ("a < 'b'", "not a number"),
        ("a < b.real", "only numbers, names"),
        ("a < (b < 1)", "only numbers, names"),
        ("a < sqr(b)", "Did you mean 'sqrt'"),
        ("a < log(b, 2)", "log takes one value"),
        ("a < max(b)", "max takes two or more"),
        ("a < 1e999", "too large"),
        ("a < " + "9" * 400, "too large"),
        ("a < " + "b + " * 300 + "1", "over 1000 characters"),
        ("a < " + "-" * 200 + "1", "over 100 operations"),
        ("x < c", "needs a parameter that is not fixed"),
        ("b < 0", "no values of the parameters meet it, within the bounds"),
        ("b > 5.5 * x", "meet it at x = 1"),
        ("a > 1e6", "anywhere near the ranges"),
        ("a > 9 ** 9 ** 9 ** 9", "no values"),
    ],
)
def test_a_mistake_is_named(text, message):
    with pytest.raises(InputError, match=message):
        constrained(text)


def test_constraints_that_contradict_each_other_or_a_prior_or_use_a_category_are_refused():
    with pytest.raises(InputError, match="no values meet them all"):
        constrained("a < b", "b < a")
    with pytest.raises(InputError, match="no values"):
        constrained("a < 0", parameters=PARAMETERS | {"a": {"prior": {"median": 1, "spread": 1}}})
    with pytest.raises(InputError, match="k is a category"):
        constrained(
            "a < k", observations=observations().assign(k=["p", "q"] * 5), inputs=["x", "k"]
        )


@pytest.mark.parametrize("text", ["abs(a + b - 3.3) < 1e-5", "a > 8", "a > 2 * x"])
def test_a_thin_or_distant_region_is_found_and_a_best_outside_it_is_a_warning(text):
    (note,) = constrained(text).problem.notes
    assert f"The best estimates break the constraint {text!r}" in note
    assert ("at 5 of 10 observations" in note) == ("x" in text)


def test_an_order_among_many_parameters_is_found():
    parameters = {f"p{k}": {"range": [0, 1], "best": k / 20} for k in range(12)}
    problem = constrained(" > ".join(parameters), parameters=parameters).problem
    assert len(problem.comparisons) == 11


@pytest.mark.parametrize("count", [1, 2, 60])
def test_a_design_keeps_to_them_with_the_count_that_was_asked(count):
    table = ibfu_sweep.design(constrained("a + b < 1 + x"), count)
    assert list(table) == ["x", "a", "b", "c"] and len(table.drop_duplicates()) == count
    assert table.eval("a + b < 1 + x and c == 3").all()


def test_a_design_fills_what_they_allow():
    region, rng = Region.of(constrained("a + b < 1 + x")), np.random.default_rng(0)
    everywhere = region.random(3000, rng)
    assert len(everywhere) == 3000 and region.allows(everywhere).all()

    def widest_gap(rows):
        return KDTree(rows).query(everywhere)[0].max()

    at_random = [widest_gap(rng.permutation(everywhere)[:40]) for _ in range(20)]
    assert widest_gap(region.fill(40, np.empty((0, 3)), rng)) < min(at_random)


@pytest.mark.slow
def test_a_curve_must_meet_them_all_along_and_an_empty_region_is_refused():
    table = ibfu_sweep.design(constrained("a > x", inputs={"x": {"curve": True}}), 20)
    assert 1 < table["a"].min() < 1.2
    with pytest.raises(InputError, match="constraints allow 0 of"):
        ibfu_sweep.design(constrained("a > 3"), 5)


def test_a_design_warns_of_a_prior_beyond_its_range(caplog):
    a = {"range": [0, 2], "prior": {"mean": 2, "sd": 0.1}}
    ibfu_sweep.design(constrained(parameters=PARAMETERS | {"a": a}), 5)
    assert "50% of the prior of a lies outside 0 to 2" in caplog.text


@pytest.mark.slow
def test_failed_runs_that_a_new_constraint_bars_are_replaced(tmp_path):
    scripted, options = Scripted(tmp_path), {"cluster": "serial", "progress": False}
    scripted.before('[ "$IBFU_RUN" -le 3 ] || exit 1')
    first = ibfu_sweep.simulate(scripted, 10, scripted.out, **options).table
    assert not first[3:].eval("a < b").all()
    scripted.before("")
    study = load_study(scripted, {"problem.constraints": "a < b", "problem.parameters.a.best": 0.5})
    table = ibfu_sweep.simulate(study, 12, scripted.out, retry_failed=True, **options).table
    pd.testing.assert_frame_equal(table[:3], first[:3])
    assert len(table) == 12 and table[3:].eval("a < b").all()
    assert table["y"].tolist() == pytest.approx(table.eval("a + b * x").tolist())
