"""Properties that must hold for any table, study file or choice of units."""

import codecs
import copy
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ibfu_sweep import InputError, load_study
from ibfu_sweep.search.grid import grid_runs
from ibfu_sweep.tables.reading import read_table
from tests.support.studies import fit_here, observations, study_mapping

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
NUMBERS = st.floats(allow_nan=False, allow_infinity=False)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "table.csv"


@seeded
@given(
    rows=st.lists(st.tuples(NUMBERS, NUMBERS), min_size=1, max_size=6),
    separator=st.sampled_from([",", ";", "\t", "|", "  ", ", "]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    above=st.sampled_from([[], ["# a comment, with 3 numbers; 1 2"], [""]]),
    quote=st.sampled_from(["", '"']),
    final=st.booleans(),
    fortran=st.booleans(),
)
def test_any_layout_gives_back_its_numbers(
    path, rows, separator, ending, encoding, above, quote, final, fortran
):
    cells = [[f"{v:.17E}".replace("E", "D") if fortran else repr(v) for v in row] for row in rows]
    lines = [*above, *map(separator.join, [[f"{quote}x{quote}", "Y"], *cells])]
    path.write_bytes((ending.join(lines) + ending * final).encode(encoding))
    assert read_table(path, "observations").numbers(["x", "y"]).tolist() == list(map(list, rows))


PIECES = [
    b"x",
    b"y",
    b"1",
    b"2.5",
    b",",
    b";",
    b"\t",
    b" ",
    b"\n",
    b"\n",
    b'"',
    b"#",
    b"NA",
    b"\xff",
]


@settings(seeded, max_examples=600)
@given(st.lists(st.sampled_from([*PIECES, codecs.BOM_UTF16_LE]), max_size=25).map(b"".join))
def test_any_file_gives_finite_numbers_or_an_error_that_names_it(path, content):
    path.write_bytes(content)
    try:
        values, _, _ = read_table(path, "observations").complete_rows(["x", "y"])
    except InputError as error:
        assert path.name in str(error)
    else:
        assert np.isfinite(values).all() and values.shape[1] == 2


KEYS = """seed name problem problem.inputs problem.output problem.noise_sd problem.parameters.a
model.kernel
problem.parameters.a.range problem.parameters.a.bounds problem.parameters.a.best problem.truth
problem.parameters.a.log problem.observed_columns problem.log_output problem.output_scale
prior.kappa_sigma prior.parameters prior.parameters.a sampler.min_ess sweep.grid sweep.grid.best
sweep.grid.kappa_sigma sweep.grid.method sweep.grid.seed cv.folds optimize.objective"""
LEAVES = st.sampled_from([0, 1, -1, 2.5, 1e300, 10**30, np.nan, np.inf, True, "", "x", "ib"])
NAMES = st.sampled_from(["a", "x", "from", "to", "steps", "range", "kappa_sigma"])
VALUES = st.recursive(
    LEAVES, lambda v: st.lists(v, max_size=3) | st.dictionaries(NAMES, v, max_size=3), max_leaves=4
)


@settings(seeded, max_examples=500)
@given(st.sampled_from(KEYS.split()), VALUES)
def test_any_study_gives_runs_with_ids_or_an_input_error(key, value):
    with suppress(InputError):
        study = load_study(
            study_mapping() | {"sweep": {"grid": {"seed": [1]}}}, {key: copy.copy(value)}
        )
        assert all(len(run.run_id(study.problem)) == 16 for run in grid_runs(study))


# With every hyperparameter fixed and a linear simulator, the means have no sampling error.
FIXED = {f"prior.{f}_{k}_spread": 0 for f in ("kappa", "delta") for k in ("length", "sigma")}
UNITS = st.integers(-9, 11).map(lambda power: 10.0**power)


def means(units, offset=0, rows=range(10), names="ab"):
    of_x, of_y, of_a, of_b = units
    observed, unit = (
        observations().iloc[list(rows)],
        {"a": of_a, "b": of_b, "delta": of_y, "y": of_y},
    )

    def eta(x, theta):
        a, b = (theta[:, names.index(name)] / unit[name] for name in "ab")
        return of_y * (a + b * (x[:, 0] / of_x - offset))

    mapping = study_mapping(
        observations=observed.assign(x=of_x * (observed["x"] + offset), y=of_y * observed["y"]),
        simulator=eta,
        parameters={name: {"range": [0, 2 * unit[name]]} for name in names},
        noise_sd=0.03 * of_y,
        output_scale=of_y,
    )
    fields = fit_here(load_study(mapping, FIXED | {"prior.kappa_length": 0.5}))[1]
    return (fields["mean"] / fields["field"].map(unit))[fields.sort_values(["field", "x_x"]).index]


@pytest.mark.slow
@settings(seeded, max_examples=12)
@given(
    st.tuples(*[UNITS] * 4),
    st.integers(-100, 100),
    st.permutations(range(10)),
    st.sampled_from(["ab", "ba"]),
)
def test_units_and_the_order_of_rows_and_parameters_do_not_matter(units, offset, rows, names):
    assert np.allclose(means(units, offset, rows, names), means([1] * 4), atol=1e-6)
