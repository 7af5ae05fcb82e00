"""The folder's own copy of the problem, which lets it be plotted and used anywhere."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from ..engine.linalg import Array
from ..errors import InputError
from ..study.function import UserFunction
from ..study.problem import Observations, Problem, Simulations, Truth, Variables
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
        "observed_inputs": problem.observed_inputs,
        "simulator": function.source if function and isinstance(function.source, str) else None,
        "simulator_file_hash": function and function.file_hash(),
        "behaviour": problem.behaviour,
        "notes": problem.notes,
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
    arrays = {
        f"{part}.{name}": values
        for part in ("observations", "simulations", "truth")
        if getattr(problem, part)
        for name, values in vars(getattr(problem, part)).items()
        if values is not None
    }
    write_arrays(path, arrays)


def read_problem(path: Path, described: dict[str, Any]) -> Problem:
    arrays = read_arrays(path)

    def part(name: str) -> dict[str, Any]:
        return {key.split(".")[1]: arrays[key] for key in arrays if key.startswith(f"{name}.")}

    def variables(ranges: dict[str, list[float]], logged: list[str]) -> Variables:
        low, high = np.array(list(ranges.values())).T
        return Variables(tuple(ranges), low, high, tuple(logged))

    return Problem(
        inputs=variables(described["inputs"], []),
        parameters=variables(described["parameters"], described["logged"]),
        bounds=np.array(described["bounds"], dtype=object).astype(float),
        output=described["output"],
        output_scale=described["output_scale"],
        observed_inputs=tuple(described["observed_inputs"]),
        observations=Observations(**part("observations")),
        simulations=Simulations(**part("simulations")) if part("simulations") else None,
        function=UserFunction(described["simulator"]) if described["simulator"] else None,
        behaviour=described["behaviour"],
        truth=Truth(**part("truth")) if part("truth") else None,
        notes=tuple(described["notes"]),
        log_output=described["log_output"],
    )
