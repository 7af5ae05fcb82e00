import os
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright
from threadpoolctl import threadpool_limits

import ibfu_sweep
from tests.support.browsers import program
from tests.support.site import started
from tests.support.studies import TWELVE, write_study

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    """The engine's matrices are small, and threads only slow them."""
    with threadpool_limits(1):
        yield


@pytest.fixture
def seed():
    """Statistical tests hold on any seed. Set IBFU_SWEEP_TEST_SEED to try another."""
    return int(os.environ.get("IBFU_SWEEP_TEST_SEED", 1))


@pytest.fixture
def real_data():
    path = os.environ.get("IBFU_SWEEP_DATA")
    if not path or not (Path(path) / "md_ddd").is_dir():
        pytest.skip("set IBFU_SWEEP_DATA to the public data sets (see docs/ready.md)")
    return Path(path)


@pytest.fixture
def page():
    browser = program("chromium", "chromium-browser")
    with sync_playwright() as playwright:
        context = playwright.chromium.launch(executable_path=browser, args=QUIET).new_context(
            offline=True
        )
        yield context.new_page()


@pytest.fixture
def site(request):
    """A cluster of its own. A `slurm_conf` mark adds lines to its configuration."""
    mark = request.node.get_closest_marker("slurm_conf")
    with started(*mark.args if mark else ()) as site:
        yield site


@pytest.fixture
def grid_engine():
    with started(scheduler="sge") as site:
        yield site


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The results of the grid TWELVE, run locally with no fault."""
    folder = tmp_path_factory.mktemp("undisturbed")
    return ibfu_sweep.sweep(write_study(folder, TWELVE), folder / "out", workers=1).path
