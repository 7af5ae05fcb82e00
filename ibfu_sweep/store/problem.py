"""The folder's own copy of the problem, which lets it be plotted and used anywhere."""

import io
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..engine.linalg import Array
from ..errors import InputError
from ..study.knowledge import Knowledge, Prior
from ..study.labels import Label
from ..study.problem import Observations, Problem, Simulations, Truth
from ..study.variables import Output, Variables
from ..tables.lines import Lines
from .files import replacing


def describe(problem: Problem) -> dict[str, Any]:
    """All but the arrays, for the manifest."""

    def ranges(variables: Variables) -> dict[str, list[float]]:
        pairs = np.column_stack([variables.low, variables.high]).tolist()
        return dict(zip(variables.names, pairs, strict=True))

    function = problem.function
    return {
        "inputs": ranges(problem.inputs),
        "parameters": ranges(problem.parameters),
        "bounds": problem.bounds.tolist(),
        "logged": problem.parameters.logged,
        "output": problem.output,
        "log_output": problem.log_output,
        "output_scale": problem.output_scale,
        "outputs": [asdict(each) for each in problem.outputs],
        "logged_inputs": problem.inputs.logged,
        "levels": dict(problem.inputs.levels),
        "curves": problem.inputs.curves,
        "dates": problem.inputs.dates,
        "derived": problem.inputs.derived,
        "observed_inputs": problem.observed_inputs,
        "simulator": function.source if function and isinstance(function.source, str) else None,
        "simulator_file_hash": function and function.file_hash(),
        "behaviour": problem.behaviour,
        "notes": problem.notes,
        "knowledge": asdict(problem.knowledge),
        "declared": problem.declared,
        "specimens": problem.specimens,
        "specimen_column": problem.specimen_column,
        "scattered": problem.scattered,
        "lines": problem.lines and asdict(problem.lines),
        "labels": dict(problem.labels),
    }


def write_arrays(path: Path, arrays: dict[str, Any]) -> None:
    content = io.BytesIO()
    np.savez(content, **arrays)
    with replacing(path) as temporary:
        temporary.write_bytes(content.getvalue())


def read_arrays(path: Path) -> dict[str, Array]:
    try:
        with np.load(path, allow_pickle=False) as stored:
            return dict(stored)
    except Exception as error:  # NumPy and zipfile raise many kinds
        raise InputError(f"cannot read {path}: {error}") from error


def write_data(path: Path, problem: Problem) -> None:
    parts = {"observations": problem.observations, "truth": problem.truth}
    runs = {_runs_key(j): each for j, each in enumerate(problem.runs)}
    arrays = {
        f"{key}.{name}": values
        for key, part in (parts | runs).items()
        for name, values in (vars(part) if part else {}).items()
        if values is not None
    }
    write_arrays(path, arrays)


def read_problem(path: Path, described: dict[str, Any]) -> Problem:
    """The defaults here are for earlier formats. The first had one output of numeric inputs."""
    arrays = read_arrays(path)

    def part(name: str) -> dict[str, Any]:
        found = {key.split(".")[1]: arrays[key] for key in arrays if key.startswith(f"{name}.")}
        return {key: values if values.ndim else int(values) for key, values in found.items()}

    def variables(key: str, logged: list[str], **more: Any) -> Variables:
        low, high = np.array(list(described[key].values())).reshape(-1, 2).T
        return Variables(tuple(described[key]), low, high, tuple(logged), **more)

    observed = part("observations")
    observed.setdefault("output", 0 * observed["site"])
    only = [described[key] for key in ("output", "output_scale", "log_output")]
    outputs = [Output(**each) for each in described.get("outputs", [])]
    outputs = outputs or [Output(only[0], only[1], only[2], "noise_sd" in observed)]
    levels = {name: tuple(each) for name, each in described.get("levels", {}).items()}
    kinds = {key: tuple(described.get(key, ())) for key in ("curves", "dates", "derived")}
    runs = filter(None, (part(_runs_key(j)) for j in range(len(outputs))))
    problem = Problem(
        inputs=variables("inputs", described.get("logged_inputs", []), levels=levels, **kinds),
        parameters=variables("parameters", described["logged"]),
        bounds=np.array(described["bounds"], dtype=object).astype(float),
        outputs=tuple(outputs),
        observed_inputs=tuple(described["observed_inputs"]),
        observations=Observations(**observed),
        runs=tuple(Simulations(**each) for each in runs),
        function=None,
        behaviour=described["behaviour"],
        truth=Truth(**part("truth")) if part("truth") else None,
        notes=tuple(described["notes"]),
        knowledge=_knowledge(described["knowledge"]) if "knowledge" in described else Knowledge(),
        declared=tuple(described.get("declared", ())),
        specimens=tuple(described.get("specimens", ())),
        specimen_column=described.get("specimen_column"),
        scattered=tuple(described.get("scattered", ())),
        lines=Lines(**described["lines"]) if described.get("lines") else None,
        labels={name: Label(*each) for name, each in described.get("labels", {}).items()},
    )
    source = described["simulator"]
    return replace(problem, function=problem.bound(source)) if source else problem


def _knowledge(described: dict[str, Any]) -> Knowledge:
    # JSON has no infinity, so an open end is stored as text.
    priors = {
        name: Prior(**each | {end: float(each[end]) for end in ("low", "high")})
        for name, each in described["priors"].items()
    }
    return Knowledge(
        priors=priors,
        varies={name: tuple(each) for name, each in described["varies"].items()},
        fixed=described["fixed"],
        correlations=tuple(map(tuple, described["correlations"])),
        constraints=tuple(described["constraints"]),
    )


def _runs_key(output: int) -> str:
    return f"simulations{output + 1 if output else ''}"
