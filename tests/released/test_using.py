"""The commands that use a calibration work on the folders that releases wrote."""

import pandas as pd
import pytest

from tests.released import test_folders, test_folders_2
from tests.released.studies_2 import function_of, places
from tests.support.using import use


def test_format_1(tmp_path):
    results = test_folders.copied("explained", tmp_path)
    use(results, pd.DataFrame({"x": results.fields["x_x"].unique()[:3]}), folds=2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["outputs", "no-inputs", "low-rank"])
def test_format_2(name, tmp_path):
    at = None if name == "no-inputs" else places(name)
    use(test_folders_2.copied(name, tmp_path), at, **function_of(name))
