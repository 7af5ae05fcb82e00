"""Each shape against Gaussian conditioning, written out densely from docs/method.md."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ibfu_sweep
from tests.support import shapes

PRIOR = {"kappa_length": 0.9, "kappa_sigma": 0.08, "delta_length": 0.3, "delta_sigma": 0.07}
PRIOR |= {f"{name}_spread": 0 for name in PRIOR}
WIDTHS, BEST = np.array([2.0, 4.0]), np.array([1.0, 3.0])
NEW = pd.DataFrame({"t": [0.33, 1.1, 0.5], "alloy": ["<b>Ti", "steel", "Al 5083"]})
CASES = {
    "several outputs": shapes.problem(["t"], 2),
    "a category": shapes.problem(["alloy", "t"], 1),
    "only a category": shapes.problem(["alloy"], 3),
    "no inputs": shapes.problem([], 3),
    "correlated errors": shapes.correlated(shapes.problem(["t"], 1)),
    "all together": shapes.correlated(shapes.problem(["t", "alloy"], 2)),
    "emulated": shapes.problem(["t", "alloy"], 2),
}


def joint(problem, values, observed, orthogonal, with_delta):
    """The prior of theta, delta and y at `values`, whose `observed` rows define the projection.

    Everything is a linear map of independent standard normals: a mean, and a matrix.
    """
    n, names = len(values), list(problem["outputs"])
    t = values.get("t", pd.Series(0.3, values.index)).to_numpy()
    level = (
        values.get("alloy", pd.Series("steel", values.index)).map(shapes.LEVELS.index).to_numpy()
    )
    output, scale = (
        values["output"].map(names.index),
        values["output"].map(shapes.SCALES).to_numpy(),
    )
    slope = shapes.slopes(t, level)[np.arange(n), output]
    jacobian = slope * WIDTHS / scale[:, None]
    squares = (t[:, None] - t) ** 2 + (level[:, None] != level)

    def root(field, mask=1):
        kernel = mask * np.exp(-0.5 * squares / PRIOR[f"{field}_length"] ** 2)
        weights, vectors = np.linalg.eigh(kernel)
        return PRIOR[f"{field}_sigma"] * vectors * np.sqrt(weights.clip(0))

    rotation, off = np.eye(2), np.eye(n)
    if orthogonal:
        rotation = np.linalg.svd(jacobian[observed])[2].T
        off[:, observed] -= jacobian @ np.linalg.pinv(jacobian[observed])
    zero, same = np.zeros((n, n)), output.to_numpy()[:, None] == output.to_numpy()
    kappa = [np.hstack([*(v * root("kappa") for v in row), zero]) for row in rotation]
    delta = np.hstack([zero, zero, with_delta * scale[:, None] * off @ root("delta", same)])
    y = delta + sum(slope[:, [k]] * WIDTHS[k] * kappa[k] for k in range(2))
    thetas = {name: (np.full(n, BEST[k]), WIDTHS[k] * kappa[k]) for k, name in enumerate("ab")}
    return thetas | {"delta": (np.zeros(n), delta), "y": (slope @ BEST, y)}


def long_form(problem):
    """A row for each observed value, one output after another, and the errors' covariance."""
    table = problem["observations"].reset_index(names="site")
    values = table.melt(["site", *problem["inputs"]], list(problem["outputs"]), "output").dropna()
    noise = problem.get("noise_covariance", np.diag(values["output"].map(shapes.SDS) ** 2))
    return values.reset_index(drop=True), np.asarray(noise)


def study(problem, seed, **more):
    return {"seed": seed, "problem": problem, "prior": PRIOR, "sampler": {"min_ess": 1500}} | more


@pytest.mark.parametrize(
    ("case", "method"), [*((case, "ibfu") for case in CASES), ("all together", "ib")]
)
def test_the_posterior_and_the_evidence(case, method, seed, tmp_path):
    problem = CASES[case]
    seen, noise = long_form(problem)
    new = NEW[list(problem["inputs"])].reset_index(names="site")[: 3 if problem["inputs"] else 1]
    new = new.merge(pd.DataFrame({"output": list(problem["outputs"])}), how="cross")
    values, rows = pd.concat([seen, new], ignore_index=True), np.arange(len(seen))
    prior = joint(problem, values, rows, method == "ibfu", method == "ibfu")
    anchor, link = (each[rows] for each in prior["y"])
    total = link @ link.T + noise

    given = shapes.emulated(problem) if case == "emulated" else problem
    results = ibfu_sweep.fit(
        study(given, seed, model={"method": method}), tmp_path, cluster="serial"
    )
    run, predicted = results.runs.iloc[0], ibfu_sweep.predict(results, NEW)
    evidence = stats.multivariate_normal(anchor, total).logpdf(seen["value"])
    assert run["converged"] and run["log_evidence"] == pytest.approx(evidence, abs=0.05)
    for name, (mean, matrix) in list(prior.items()):
        gain = np.linalg.solve(total, link @ matrix.T).T
        variance = (matrix**2).sum(1) - (gain * (matrix @ link.T)).sum(1)
        exact = values.assign(exact=mean + gain @ (seen["value"] - anchor), spread=variance**0.5)
        for table, part in [(results.fields, exact[: len(seen)]), (predicted, exact[len(seen) :])]:
            found = table[table["field"] == name]
            if name == "delta" and method == "ib":
                assert found.empty
                continue
            assert found["output"].isna().all() == (name in "ab")
            both = part.merge(found, on=["site"] + ["output"] * (name not in "ab"))
            assert len(both) == len(part) and len(found) <= len(part)
            assert (abs(both["mean"] - both["exact"]) < 0.15 * both["spread"]).all(), name
            assert np.allclose(both["sd"], both["spread"], rtol=0.15), name


@pytest.mark.parametrize(
    ("case", "cv"),
    [
        ("all together", {"folds": 2}),
        ("a category", {"scheme": "loo", "by": "alloy"}),
        ("no inputs", {"folds": 2}),
    ],
)
def test_held_out_predictions(case, cv, seed, tmp_path):
    """With correlated errors, the training values' errors foretell part of the held-out ones."""
    seen, noise = long_form(CASES[case])
    folds = ibfu_sweep.cv(study(CASES[case], seed, cv=cv), tmp_path, cluster="serial").folds
    assert len(folds) == len(seen) and (folds.groupby("site")["fold"].nunique() == 1).all()
    assert "by" not in cv or folds.groupby("fold")["x_alloy"].nunique().tolist() == [1, 1]
    both = seen.merge(folds, on=["site", "output"])
    for _, rows in both.groupby("fold"):
        out, kept = rows.index, both.index.difference(rows.index)
        anchor, link = joint(CASES[case], seen, kept, True, True)["y"]
        total = link @ link.T + noise
        gain = np.linalg.solve(total[np.ix_(kept, kept)], total[np.ix_(kept, out)]).T
        mean = anchor[out] + gain @ (seen["value"][kept] - anchor[kept])
        sd = np.sqrt(np.diag(total[np.ix_(out, out)] - gain @ total[np.ix_(kept, out)]))
        assert (abs(rows["mean"] - mean) < 0.15 * sd).all() and np.allclose(
            rows["sd"], sd, rtol=0.1
        )


def test_leave_one_out_allows_for_correlated_errors(seed, tmp_path):
    problem = shapes.correlated(shapes.problem(["t"], 1, rows=7))
    seen, noise = long_form(problem)
    anchor, link = joint(problem, seen, seen.index, False, True)["y"]
    precision = np.linalg.inv(link @ link.T + noise)
    errors, sds = (
        precision @ (seen["value"] - anchor) / precision.diagonal(),
        precision.diagonal() ** -0.5,
    )
    given = study(problem, seed, model={"orthogonal": False})
    run = ibfu_sweep.fit(given, tmp_path, cluster="serial").runs.iloc[0]
    assert run["loo_elpd"] == pytest.approx(stats.norm.logpdf(errors, 0, sds).sum(), abs=0.01)
