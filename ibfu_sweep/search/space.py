"""What [optimize] asks for: the space to search, and what to score."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution

from ..documents import validate
from ..errors import InputError
from ..scoring.folds import split
from ..study.schema import CvSection, Span
from ..study.settings import Settings
from ..study.study import Study
from .grid import checked, flatten
from .variants import has_plain_noise, variant

# The paper's block search.
_DEFAULT_SPACE = {
    "kappa_length": {"from": 0.1, "to": 100},
    "kappa_sigma": {"from": 0.02, "to": 1},
    "delta_length": {"from": 0.03, "to": 1},
    "delta_sigma": {"from": 0.02, "to": 1},
}
DIRECTIONS: dict[str, Literal["minimize", "maximize"]] = {
    "loss": "minimize",
    "cv_nrmse": "minimize",
    "cv_elpd": "maximize",
}


@dataclass(frozen=True)
class Space:
    study: Study
    objectives: tuple[str, ...]
    distributions: dict[str, BaseDistribution]  # named as in the table of runs

    @classmethod
    def of(cls, study: Study) -> "Space":
        section, truth = study.file.optimize, study.problem.truth
        objectives = tuple(dict.fromkeys(section.objective)) or ("loss" if truth else "cv_elpd",)
        if "loss" in objectives and not truth:
            raise InputError(
                'optimize.objective = "loss" needs the true parameters, as problem.truth. '
                'Without them, use "cv_elpd" or "cv_nrmse"'
            )
        if section.holdout == "noise" and not truth:
            raise InputError('optimize.holdout = "noise" needs problem.truth. Give a share instead')
        if section.holdout == "noise" and not has_plain_noise(study.problem, study.settings()):
            raise InputError(
                'optimize.holdout = "noise" draws normal errors, and no specimens, limits, wild '
                "values or errors that run together. Give a share instead"
            )
        given = flatten(section.space or _DEFAULT_SPACE, study, "optimize.space")
        space = cls(study, objectives, {k: _distribution(k, v) for k, v in sorted(given.items())})
        space._check()
        return space

    def settings(self, params: Mapping[str, Any]) -> Settings:
        """A trial's run, which does not see any outer hold-out."""
        settings = self.study.settings(params)
        if self.objectives != ("loss",):
            settings = replace(settings, cv=self.study.file.cv or CvSection())
        holdout = self.study.file.optimize.holdout
        return replace(settings, withheld=holdout) if isinstance(holdout, float) else settings

    def _check(self) -> None:
        for key, each in self.distributions.items():
            ends: Any = getattr(each, "choices", None)
            if isinstance(each, FloatDistribution):
                ends = [each.low, each.high]
            deltas = [self.settings({key: end}).delta_inputs(self.study.problem) for end in ends]
            if "loss" in self.objectives and None in deltas and len(set(deltas)) > 1:
                raise InputError("IB's loss has no delta, so it cannot compete with the others'")
        settings = self.settings({})
        seen = variant(self.study.problem, settings, None)
        if settings.cv:
            split(seen, settings.cv, settings.noise_along)


def _distribution(key: str, value: object) -> BaseDistribution:
    section = "optimize.space"
    if key == "seed":
        raise InputError(f"{section}.seed would only search for luck")
    if not isinstance(value, dict):
        if value == []:
            raise InputError(f"{section}.{key} has no values")
        choices = value if isinstance(value, list) else [value]
        return CategoricalDistribution([checked(key, each, section) for each in choices])
    span = validate(Span, value, "the study", f"{section}.{key}.")
    low, high = sorted(checked(key, end, section) for end in (span.start, span.to))
    if span.log and low <= 0:
        raise InputError(
            f"{section}.{key} is log-uniform, so its ends must be above 0. Add log = false"
        )
    return FloatDistribution(low, high, log=span.log)
