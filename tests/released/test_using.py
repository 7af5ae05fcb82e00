"""The commands that use a calibration work on the folders that releases wrote."""

import numpy as np
import pandas as pd
import pytest

import ibfu_sweep
from tests.released import test_folders, test_folders_2
from tests.released.studies_2 import function_of, places


@pytest.mark.slow
@pytest.mark.parametrize("name", ["explained", "curved", "outputs", "no-inputs", "low-rank", "koh"])
def test_each_command(name, tmp_path):
    if name == "explained":
        results, given = test_folders.copied(name, tmp_path), {}
        at = pd.DataFrame({"x": results.fields["x_x"].unique()[:3]})
    else:
        results, given, at = test_folders_2.copied(name, tmp_path), function_of(name), places(name)
    bands = ibfu_sweep.predict(results, at, measurement=True, **given).dropna(subset="sd")
    mean, reading = (bands[bands["kind"] == kind].reset_index() for kind in ("y", "measurement"))
    assert (reading["q975"] - reading["q025"] > mean["q975"] - mean["q025"]).all()

    draws = ibfu_sweep.draws(results, at, 500, **given).groupby("site").mean(numeric_only=True)
    y = draws.filter(regex=r"^y($|\[)").to_numpy().ravel("F")
    assert (np.abs(y[np.isfinite(y)] - mean["mean"]) < 5 * mean["sd"] / np.sqrt(500)).all()
    assert ibfu_sweep.summary(results, **given)["sd"].gt(0).all()
    assert ibfu_sweep.plot(results, column=85, format="svg", **given)[-1].stem == "corner"
    if name != "no-inputs":
        assert ibfu_sweep.propose(results, at, 2, **given)["gain"].gt(0).all()
    simulators = [given.get("simulator")] * 2
    folds = 2 * (name in ("explained", "koh"))
    rivals = ibfu_sweep.compare(results, results, folds=folds, simulators=simulators)
    assert rivals["probability"].tolist() == [0.5, 0.5]
