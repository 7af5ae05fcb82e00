"""The report in a real browser, and what `explain` and `export` give."""

import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray

import ibfu_sweep
from tests.support.studies import command, observations, study_mapping

NAME = "</script><img src=x onerror=alert(1)>$_{{a}}"
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    rng, observed = np.random.default_rng(0), observations(12)
    runs = pd.DataFrame(rng.random((30, 3)) * [1, 2, 2], columns=["x", NAME, "delta"])
    runs["y"] = runs[NAME] + runs["delta"] * runs["x"]
    truth = observed[["x"]].assign(**{NAME: 1.2}, delta=0.8)
    problem = {"observations": observed, "simulations": runs, "inputs": ["x"], "output": "y"}
    problem["truth"] = truth.assign(discrepancy=0.1 * np.cos(6 * truth["x"]))
    grid = {"kappa_sigma": np.geomspace(0.03, 0.2, 7), "delta_sigma": np.geomspace(0.02, 0.1, 4)}
    study = {"name": "a <b> study", "problem": problem | {"parameters": [NAME, "delta"]}}
    study |= {"sampler": {"min_ess": 100}, "sweep": {"grid": grid}}
    return ibfu_sweep.sweep(study, tmp_path_factory.mktemp("report"), workers=1)


def test_a_sweep_from_its_verdicts_to_its_report_and_draws(results, page, tmp_path):
    """One test, since each part would otherwise sweep again in its own process."""
    explanation = ibfu_sweep.explain(results)
    assert explanation.verdicts["field"].tolist() == [NAME, "delta", "delta"]
    assert explanation.influence["movement"].notna().all()
    assert set(explanation.averaged["weighting"]) == {"equal", "evidence"}
    assert np.allclose(explanation.effects.groupby(["kind", "field"])["share"].sum(), 1)
    stored = results.path / "explanations" / explanation.run_id / "verdicts.parquet"
    pd.testing.assert_frame_equal(pd.read_parquet(stored), explanation.verdicts)
    assert "probability that it varies" in command("explain", results.path).stdout

    assert command("report", results.path).returncode == 0
    check_the_page(results, page, shutil.move(results.path / "report.html", tmp_path))
    assert command("export", results.path).returncode == 0
    check_the_draws(results, results.path / "draws.nc")


def check_the_page(results, page, path):
    trouble, fetched = [], []
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("dialog", lambda dialog: trouble.append(dialog.message))
    page.on("request", lambda request: fetched.append(request.url))
    page.goto(f"file://{path}")
    assert page.inner_text("h1") == "a <b> study"
    assert NAME in page.inner_text("#findings") and NAME in page.text_content("#panels")
    assert NAME in page.inner_text("#answer") and "The fit converged" in page.inner_text("#answer")
    widths = page.eval_on_selector_all("img", "all => all.map(each => each.naturalWidth)")
    assert len(widths) >= 9 and min(widths) > 500

    best, runs = results.best(), results.runs
    assert best["run_id"] in page.inner_text("#chosen")
    curve = page.locator("polyline.mean").nth(2)
    before, level = curve.get_attribute("points"), 0 if best["delta_sigma"] > 0.04 else 3
    page.locator("#controls input").nth(1).fill(str(level))
    row = runs[runs["kappa_sigma"] == best["kappa_sigma"]].sort_values("delta_sigma").iloc[level]
    assert row["run_id"] in page.inner_text("#chosen") and curve.get_attribute("points") != before

    first = page.locator("#table tbody tr td").first
    for expected in (runs["loss"].idxmin(), runs["loss"].idxmax()):
        page.get_by_role("button", name="loss", exact=True).click()
        assert first.inner_text().split()[0] == runs["run_id"][expected]
    first.locator("button").click()
    assert first.inner_text().split()[0] in page.inner_text("#chosen")
    page.click("#next")
    assert page.inner_text("#place") == "26 to 28 of 28"
    assert not trouble and all(url.startswith(("file:", "data:")) for url in fetched)


def check_the_draws(results, path):
    with warnings.catch_warnings(action="ignore"):
        import arviz

        draws = arviz.from_netcdf(path)
        ess = arviz.ess(draws, var_names=["theta"])["theta"]
        left_out = arviz.loo(draws)
        tree = ibfu_sweep.to_arviz(results)  # which ArviZ takes as it is, whatever its version
        assert isinstance(tree, xarray.DataTree) and tree.posterior.to_dataset().sizes["site"] == 12
        assert arviz.ess(tree, var_names=["theta"])["theta"].equals(ess) and len(
            arviz.summary(tree)
        )
        assert str(arviz.loo(tree)) == str(left_out)
    for group in ["prior", "prior_predictive", "posterior_predictive", "log_likelihood"]:
        assert draws[group]["signal" if group == "prior" else "y"].sizes["site"] == 12
    assert ess.min() > 50 and left_out is not None
    assert np.array_equal(draws["observed_data"]["y"], observations(12)["y"])
    fields = results.fields[results.fields["run_id"] == results.best()["run_id"]]
    stored = fields[fields["field"] == NAME]
    means = draws["posterior"]["theta"].sel(parameter=NAME).mean(["chain", "draw"]).to_numpy()
    assert (np.abs(means - stored["mean"]) < 5 * stored["sd"] / 50**0.5).all()


def test_a_fit_without_its_simulator_has_a_report_that_says_what_is_missing(page, tmp_path):
    study = ibfu_sweep.load_study(
        study_mapping(), {"sampler.max_draws": 1, "sampler.min_ess": 9000}
    )
    ibfu_sweep.fit(study, tmp_path)
    page.goto(ibfu_sweep.report(tmp_path).as_uri())
    text = page.inner_text("#warnings")
    assert "did not converge" in text and "no verdicts" in text
    assert page.locator("#table tr.doubtful").count() == 1 and not page.locator("#explorer").count()
    with pytest.raises(ibfu_sweep.InputError, match=r"must end in \.html"):
        ibfu_sweep.report(tmp_path, tmp_path / "runs.parquet")
