"""From the keys of [model] that describe the noise, to a run's settings."""

from typing import Any

from ..errors import InputError
from .assembly.stated import among_inputs
from .problem import Problem, rounded
from .schema import ModelSection

_USUAL_NU = 4.0


def noise_settings(model: ModelSection, problem: Problem) -> dict[str, Any]:
    """`nu` and `noise_along`, as `Settings` holds them."""
    student, along = model.noise == "student", model.noise_along
    if model.nu is not None and not student:
        raise InputError('model.nu is the degrees of freedom of model.noise = "student". Set both')
    if along is not None:
        among_inputs([along], problem.inputs.names, "model.noise_along")
        if along in problem.inputs.levels:
            raise InputError(
                f"model.noise_along needs an input of numbers, and {along} is a category"
            )
    _require_compatible(problem, student, along)
    return {"nu": rounded(model.nu or _USUAL_NU) if student else None, "noise_along": along}


def _require_compatible(problem: Problem, student: bool, along: str | None) -> None:
    observed = problem.observations
    correlated = ["model.noise_along"] * (along is not None)
    correlated += ["problem.noise_covariance"] * (observed.covariance is not None)
    if len(correlated) > 1:
        raise InputError(
            "give model.noise_along or problem.noise_covariance, not both: the first estimates "
            "how the errors are correlated, and the second states it"
        )
    if correlated and student:
        raise InputError(
            f'{correlated[0]} cannot go with model.noise = "student", which needs each error to '
            "be independent of the others. Keep the noise normal, and list the lines of wild "
            "values in problem.observed_skip"
        )
    if correlated and observed.censored is not None:
        raise InputError(
            f"{correlated[0]} cannot go with censored values, since the chance of lying beyond a "
            "limit is computed for each value alone. Take that key out, or leave the censored "
            "values out"
        )
