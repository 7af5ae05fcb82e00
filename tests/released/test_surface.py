"""A program written against a release keeps working. The pinned files are never edited.

Those beside this file are of commit 687368d, and those in b34b9cb/ are of that commit.
"""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import ibfu_sweep
from tests.released import studies_2
from tests.released.studies import FOLDERS, VARIANTS, study
from tests.released.surface import surface


def pinned(name):
    return json.loads((Path(__file__).parent / f"{name}.json").read_text())


def breaks(old, new, place=""):
    """What `new` has dropped or changed, and any argument that it has begun to require."""
    if not isinstance(old, dict):
        return [] if old == new else [f"{place} was {old!r}, and is {new!r}"]
    found = [f"{place}/{key} is gone" for key in old if key not in new]
    for key in old.keys() & new.keys():
        if not (key == "default" and old[key] == "required"):
            found += breaks(old[key], new[key], f"{place}/{key}")
    added = new.keys() - old.keys() if place.endswith("/arguments") else []
    return found + [
        f"{place}/{k} is required" for k in added if new[k].get("default") == "required"
    ]


def test_names_arguments_commands_flags_and_keys():
    # A search takes the same keys and writes the same tables, whichever sampler suggests trials.
    allowed = "/study/arguments/optimize/arguments/sampler/default"
    found = breaks(pinned("surface"), json.loads(json.dumps(surface())))
    assert [each.split()[0] for each in found] == [allowed]


def test_names_arguments_commands_flags_and_keys_of_b34b9cb():
    assert breaks(pinned("b34b9cb/surface"), json.loads(json.dumps(surface()))) == []


@pytest.mark.parametrize(
    "change",
    [
        lambda found: found["names"].pop("cv"),
        lambda found: found["names"]["sweep"]["arguments"]["out"].update(position=2),
        lambda found: found["names"]["fit"]["arguments"].update(new={"default": "required"}),
        lambda found: found["commands"]["plot"]["arguments"].pop("--format"),
        lambda found: found["study"]["arguments"]["seed"].update(default="1"),
    ],
)
def test_a_break_is_noticed(change):
    changed = pinned("surface")
    change(changed)
    assert len(breaks(pinned("surface"), changed)) == 1


def test_run_ids():
    studies = {name: ibfu_sweep.load_study(study("pooled"), v) for name, v in VARIANTS.items()}
    found = {name: each.settings().run_id(each.problem) for name, each in studies.items()}
    assert found == pinned("run_ids")


def test_run_ids_of_b34b9cb():
    assert studies_2.run_ids() == pinned("b34b9cb/run_ids")


def test_the_columns_of_explain_predict_and_export(tmp_path):
    folder = shutil.copytree(FOLDERS / "validated", tmp_path / "out")
    found = vars(ibfu_sweep.explain(folder))
    found["predict"] = ibfu_sweep.predict(folder, pd.DataFrame({"x": [0.5]}))
    for name, group in ibfu_sweep.to_arviz(folder).children.items():
        found[f"arviz {name}"] = [f"{k}({', '.join(v.dims)})" for k, v in group.data_vars.items()]
    for name, columns in pinned("columns").items():
        assert [column for column in found[name] if column in columns] == columns, name
