"""What the public API says of a folder's stored draws, as plain tables and lists."""

import pandas as pd

import ibfu_sweep
from tests.released.studies_2 import function_of, places


def predicted(name, folder):
    at = None if name == "no-inputs" else places(name).drop(columns="observed")
    return ibfu_sweep.predict(folder, at, **function_of(name))


def explained(name, folder):
    found = vars(ibfu_sweep.explain(folder, **function_of(name)))
    return {key: table for key, table in found.items() if isinstance(table, pd.DataFrame)}


def exported(name, folder):
    return ibfu_sweep.to_arviz(folder, **function_of(name))


def variables(tree):
    return {
        f"arviz {name}": [f"{key}({', '.join(each.dims)})" for key, each in group.data_vars.items()]
        for name, group in tree.children.items()
    }


def moments(tree):
    """The mean and the sd of each exported variable of the posterior, at up to 20 places."""
    parts = []
    for name, values in tree["posterior"].data_vars.items():
        draws = values.to_numpy().reshape(values.sizes["chain"] * values.sizes["draw"], -1)
        part = pd.DataFrame({"variable": name, "mean": draws.mean(0), "sd": draws.std(0)})
        parts.append(part.iloc[:: 1 + len(part) // 21].reset_index(names="place"))
    return pd.concat(parts, ignore_index=True)
