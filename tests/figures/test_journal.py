"""Figures for a paper."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import ibfu_sweep
from ibfu_sweep.figures.along import Along
from ibfu_sweep.figures.marginals import _pair
from tests.support.linear import fitted, observed


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Of three parameters and two inputs, only `b` drifts, and only with `x`."""
    table = pd.concat([observed(k).assign(z=k, y=lambda t: t.y + t.x**3) for k in range(3)])
    parameters = {
        "a": {"prior": {"mean": 1, "sd": 0.4}},
        "b": {"range": [0, 2], "varies": ["x"], "label": "cost $_$", "unit": "N"},
        "c": {"prior": {"mean": 0, "sd": 0.4}},
    }
    keys = {"inputs": {"x": {}, "z": {"unit": "K"}}, "parameters": parameters}
    keys["simulator"] = lambda x, theta: theta[:, 0] + (theta[:, 1:] * x).sum(1)
    return fitted(tmp_path_factory.mktemp("journal"), table, {"sampler.min_ess": 100}, **keys)


@pytest.mark.slow
def test_panels_have_the_columns_width_embedded_fonts_and_no_hash(results):
    paths = ibfu_sweep.plot(results, format="pdf", column=90)
    assert [path.stem for path in paths] == ["y_x", "y_z", "cost_x", "corner"]
    for content in (path.read_bytes() for path in paths):
        width = float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", content)[1])
        assert width == pytest.approx(90 / 25.4 * 72) and b"/FontFile2" in content
        assert b"/Type3" not in content
    panel = ibfu_sweep.figure(results, "y_x", column=90)
    texts = [each.get_text() for each in panel.findobj(Text)]
    assert "at z 1 K" in texts and "a new measurement, 95%" in texts
    assert results.runs["run_id"][0][:6] not in " ".join(texts)


@pytest.mark.slow
def test_a_figure_can_be_restyled_and_keeps_a_users_text(results, tmp_path):
    figure = ibfu_sweep.figure(results, "corner")
    figure.axes[-1].set_xlabel(r"$\sigma_0$")
    figure.savefig(tmp_path / "mine.pdf")
    assert figure.axes[-1].xaxis.label.get_parse_math()
    assert b"/Type3" not in (tmp_path / "mine.pdf").read_bytes()
    with pytest.raises(ibfu_sweep.InputError, match="They have posterior, corner"):
        ibfu_sweep.figure(results, "other")
    with pytest.raises(ibfu_sweep.InputError, match="40 to 400 mm"):
        ibfu_sweep.figure(results, column=3.4)


def test_the_posterior_has_no_flat_panel(results):
    figure = ibfu_sweep.figure(results)
    assert [each.get_ylabel() for each in figure.axes] == ["y", "y", "cost $_$ (N)", ""]
    assert [each.get_text()[:2] for each in figure.axes[-1].texts] == ["a:", "c:"]


def test_a_corner_plots_region_holds_its_share(seed):
    draws = np.random.default_rng(seed).multivariate_normal([5, 0], [[1, 99], [99, 1e4]], 4000)
    _pair(panel := Figure().subplots(), *draws.T, [(0, 10), (-500, 500)])
    for region, share in zip(panel.collections, [0.95, 0.68], strict=True):
        inside = region.get_paths()[0].contains_points(draws).mean()
        assert inside == pytest.approx(share, abs=5 * np.sqrt(share * (1 - share) / len(draws)))


def test_a_band_is_smoothed_but_not_off_its_bound(seed):
    x, ragged = np.linspace(0, 1, 60), 0.05 * np.random.default_rng(seed).standard_normal((2, 60))
    sd = 0.2 + np.abs(x - 0.5)
    low, high = (3 * x + (z + noise) * sd for z, noise in zip((-1.96, 1.96), ragged, strict=True))
    table = pd.DataFrame({"x": x, "mean": 3 * x, "sd": sd, "q025": low.clip(-0.5), "q975": high})
    Along("x", "x").interval(panel := Figure().subplots(), table)
    drawn = pd.DataFrame(panel.collections[0].get_paths()[0].vertices).groupby(0)[1]
    before, after = (np.std((each - 3 * x) / sd) for each in (high, drawn.max()))
    assert after < before / 1.5 and np.array_equal(
        drawn.min()[low < -0.5], [-0.5] * sum(low < -0.5)
    )
    assert drawn.min().min() == -0.5
