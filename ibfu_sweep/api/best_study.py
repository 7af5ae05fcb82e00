"""best.toml: the recommended run, as a study of its own."""

from collections.abc import Mapping
from typing import Any

import tomli_w

from ..study.settings import CHOICES
from ..study.study import Study


def as_study_file(study: Study, params: Mapping[str, Any]) -> str:
    """`params` are named as in the table of runs."""
    content = {k: v for k, v in study.document().items() if k not in ("optimize", "sweep")}
    content["name"] = f"{study.name}-best"
    for key, value in params.items():
        if key == "seed":
            content[key] = value
        elif key.startswith("best_"):
            parameters = content["problem"]["parameters"]
            for name in study.problem.parameters.names:  # a folder's need not have been listed
                parameters.setdefault(name, {})
            parameters[key.removeprefix("best_")]["best"] = value
        else:
            content["model" if key in CHOICES else "prior"][key.removeprefix("prior_")] = value
    heading = "# The recommended settings, ready for: ibfu-sweep fit\n"
    heading += "# Give it the same --out, which holds the simulations.\n" * bool(study.file.program)
    if objects := study.objects():
        heading += f"# First give a file for {', '.join(objects)}, which came from Python.\n"
    return heading + tomli_w.dumps(content)
