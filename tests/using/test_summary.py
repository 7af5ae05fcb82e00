"""The table for a paper."""

import io
import os
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import ibfu_sweep
from ibfu_sweep.analysis.markup import in_latex, markdown
from ibfu_sweep.analysis.wording import beside, chance
from tests.support.linear import ESS, exact, fitted, line, observed

AWKWARD = r"\input{none} 50% & $a_b^2 #~[|]"
LABELS = {
    "a": {
        "prior": {"mean": 1, "sd": 0.4},
        "label": AWKWARD,
        "unit": "\N{MICRO SIGN}m\N{SUPERSCRIPT TWO}",
    },
    "b": {"prior": {"mean": 0.5, "sd": 0.3}, "label": "[\u03c3\u2080] \u0394\u03bb", "unit": "°C"},
    "c": {"fixed": 1.25e-7, "unit": "1/s"},
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return fitted(
        tmp_path_factory.mktemp("summary"), observed(0), parameters=LABELS, simulator=line
    )


def test_its_numbers_are_the_posteriors(results):
    table, truth = ibfu_sweep.summary(results), exact(observed(0))
    free, sd, limit = table[:2], np.sqrt(truth.covariance.diagonal()), 5 / np.sqrt(ESS)
    assert np.allclose(free["value"], truth.mean, 0, limit * sd) and np.allclose(
        free["sd"], sd, limit
    )
    assert np.allclose(free["q975"], truth.mean + 1.96 * sd, 0, 3 * limit * sd)
    correlation = truth.covariance[0, 1] / sd.prod()
    assert table["correlation[b]"][0] == pytest.approx(
        correlation, abs=limit * (1 - correlation**2)
    )
    assert table.loc[2, ["value", "unit", "verdict"]].tolist() == [1.25e-7, "1/s", "fixed"]


def test_each_file_has_the_digits_that_count(results, tmp_path):
    table = ibfu_sweep.summary(results, tmp_path / "t.csv")
    text = pd.read_csv(tmp_path / "t.csv", dtype=str)
    assert text["label"][0] == AWKWARD and text["sd"][0] == f"{table['sd'][0]:.2f}"
    assert text["value"][0] == f"{table['value'][0]:.2f}" and text["value"][2] == "1.25e-07"
    ibfu_sweep.summary(results, tmp_path / "t.parquet")
    assert pd.read_parquet(tmp_path / "t.parquet")["value"].equals(table["value"])
    same = ibfu_sweep.summary(results, format="csv").attrs["text"]
    assert pd.read_csv(io.StringIO(same), dtype=str).equals(text)
    for keys, words in [({"format": "word"}, "unknown format"), ({"out": "t.doc"}, "must end in")]:
        with pytest.raises(ibfu_sweep.InputError, match=words):
            ibfu_sweep.summary(results, **keys)


def test_latex_prints_a_users_text_as_text(results, tmp_path):
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")):
        required = os.environ.get("IBFU_SWEEP_REQUIRE_LATEX")
        (pytest.fail if required else pytest.skip)("needs pdflatex and pdftotext")
    ibfu_sweep.summary(results, tmp_path / "table.tex")
    page = r"\documentclass{article}\begin{document}\input{table}\end{document}"
    (tmp_path / "page.tex").write_text(page)
    done = subprocess.run(["pdflatex", "-halt-on-error", "page"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stdout.decode(errors="replace")
    text = subprocess.check_output(["pdftotext", "page.pdf", "-"], cwd=tmp_path, text=True)
    assert "input{none} 50% &" in text and "\u03c3" in text and "\u03bb" in text


def test_a_drift_is_given_with_its_units_and_a_doubt_with_every_value(tmp_path, seed):
    table = observed(seed, 20).assign(y=lambda t: t.y + 2 * (t.x - 1.5) ** 2 * t.x + t.x**2)
    parameters = {"a": {"fixed": 1.2}, "b": {"range": [0, 4], "best": 2, "unit": "N"}}
    keys = {"parameters": parameters, "inputs": {"x": {"unit": "mm", "label": "Length"}}}
    broad = {"prior.preset": "broad", "sampler.min_ess": 100}
    drift = ibfu_sweep.summary(fitted(tmp_path / "a", table, broad, **keys))["drift"][1]
    assert drift.startswith("rises with Length (from ") and drift.endswith(" N at 2 mm)")
    short = fitted(tmp_path / "b", table, {"sampler.max_draws": 1, "sampler.min_ess": 9000}, **keys)
    for kind in ("csv", "latex", "markdown"):
        assert "NOT CONVERGED" in ibfu_sweep.summary(short, format=kind).attrs["text"]


@pytest.mark.parametrize(
    ("value", "sd", "text"),
    [
        (231.004, 3.9, "231.0"),
        (1234.5, 96, "1234"),
        (1234.5, 99.7, "1230"),
        (-0.0001, 0.2, "0.00"),
        (1.23456e-7, 2e-10, "1.2346e-07"),
        (2.1e11, 3.3e9, "2.100e+11"),
        (1000.000123, 1e-5, "1000.000123"),
        (3e-9, 4e-7, "0"),
    ],
)
def test_a_value_ends_where_its_sd_does(value, sd, text):
    assert beside(value, sd) == text


def test_no_probability_is_rounded_onto_a_threshold():
    assert list(map(chance, [0.8963, 0.89996, 0.9, 0.304, 0.27])) == [
        *["0.896", "0.89996", "0.90", "0.304", "0.27"]
    ]


def test_markup_in_a_cell_is_escaped():
    assert in_latex("-1.5e-07 to 3, a-b--c") == r"$-1.5\times10^{-7}$ to 3, a-b-{}-c"
    row = markdown("", [[["a|b <i>*x* k_1 _u_"]]]).splitlines()[0]
    assert row == r"| a\|b \<i\>\*x\* k_1 \_u\_ |"
