"""A study: a problem, and what to run on it."""

import json
import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..documents import plain, read_toml, validate
from ..errors import InputError, suggest
from .assembly.assemble import assemble
from .assembly.branches import Looped
from .assembly.folders import with_folder_names
from .assembly.stated import among_inputs
from .noise import noise_settings
from .paths import TABLES, resolved
from .pinning import pinned
from .problem import Problem, rounded
from .schema import BROAD, ProblemSection, StudyFile
from .settings import HYPERPRIOR, NOISE, SPREADS, Settings, delta_of

_USUAL_SPREAD = 0.5
_DRAWS_PER_ESS = 100  # the default cap


@dataclass(frozen=True)
class Study:
    """A validated study with its data read. Make one with `load_study`.

    Attributes:
        name: It names the default results folder.
        file: The study file's sections, with absolute paths.
        problem: The observations, the simulator and the ranges.
        best: Each parameter's best estimate.

    Example:
        >>> study = ibfu_sweep.load_study("drop")
        >>> study.name, study.best
        ('drop', (9.81,))
    """

    name: str
    file: StudyFile
    problem: Problem
    best: tuple[float, ...]

    def settings(self, changes: Mapping[str, Any] | None = None) -> Settings:
        """Give the settings of one run.

        Args:
            changes: Values that replace the study's own, named as in the table of runs.

        Returns:
            Everything but the data that decides the run's result.

        Example:
            >>> ibfu_sweep.load_study("drop").settings({"kappa_sigma": 0.3}).kappa_sigma
            0.3
        """
        file, changes = self.file, changes or {}
        method = changes.get("method", file.model.method)
        orthogonal = changes.get("orthogonal", file.model.orthogonal)
        self._require_free(changes, method)
        best = []
        for k, name in enumerate(self.problem.parameters.names):
            best.append(rounded(changes.get(f"best_{name}", self.best[k])))
            low, high = self.problem.bounds[:, k]
            if name in self.problem.parameters.logged and best[k] <= 0:
                raise InputError(f"{name} has log = true, so its best estimate must be above 0")
            if not low <= best[k] <= high:
                raise InputError(
                    f"the best estimate of {name}, {best[k]:g}, is outside its bounds "
                    f"[{low:g}, {high:g}]"
                )
        medians = ["scatter_sigma"] * bool(self.problem.scattered)
        medians += ["noise_length"] * (file.model.noise_along is not None)
        names = [*HYPERPRIOR, *medians, *(SPREADS[name] for name in medians)]
        prior: dict[str, Any] = {
            name: rounded(changes.get(name, getattr(file.prior, name))) for name in names
        }
        median, spread = (
            changes.get(v, changes.get(k, getattr(file.prior, k))) for k, v in NOISE.items()
        )
        if median is not None or spread is not None:
            prior["prior_noise_sd"] = rounded(median or BROAD["noise_sd"])
            prior["noise_sd_spread"] = rounded(_USUAL_SPREAD if spread is None else spread)
        return Settings(
            method=method,
            orthogonal=method == "ibfu" if orthogonal is None else orthogonal,
            best=tuple(best),
            seed=changes.get("seed", file.seed),
            min_ess=file.sampler.min_ess,
            max_draws=file.sampler.max_draws or int(_DRAWS_PER_ESS * file.sampler.min_ess),
            kernel=changes.get("kernel", file.model.kernel),
            own_priors=self._own_priors(),
            algorithm=file.sampler.algorithm,
            delta=self._delta(changes.get("delta", file.model.delta), method),
            **noise_settings(file.model, self.problem),
            **prior,
        )

    def _require_free(self, changes: Mapping[str, Any], method: str) -> None:
        """Refuse to move what the study or the method holds still."""
        for name, options in self.file.problem.parameters.items():
            if options.fixed is not None and f"best_{name}" in changes:
                raise InputError(f"{name} is fixed, so it has no best estimate to change")
            if method == "koh" and options.varies:
                raise InputError(
                    f'problem.parameters.{name}.varies lets it drift, but under method "koh" '
                    'every parameter is constant. Take it out, or use "ibfu"'
                )

    def _delta(self, given: Any, method: str) -> str | None:
        """`given` is as a study file has it, or as JSON, as the table of runs has it."""
        inputs = self.problem.inputs.names
        delta = given if isinstance(given, bool | list | tuple) else delta_of(method, given)
        if not isinstance(delta, bool):
            chosen = among_inputs(delta, inputs, "model.delta")
            delta = True if chosen == inputs else sorted(chosen)
        return None if delta is delta_of(method, None) else json.dumps(delta)

    def _own_priors(self) -> str | None:
        names, given = self.problem.parameters.names, {}
        for name, section in self.file.prior.parameters.items():
            if name in self.problem.knowledge.fixed:
                raise InputError(f"{name} is fixed, so prior.parameters.{name} has no field to set")
            if not self.problem.knowledge.has_field(name):
                raise InputError(
                    f"{name} has a prior and does not vary, so prior.parameters.{name} has no "
                    "field to set. To let it drift, give it `varies`"
                )
            if name not in names:
                raise InputError(f"unknown key prior.parameters.{name}. {suggest(name, names)}")
            if values := section.model_dump(exclude_none=True):
                given[name] = {key: rounded(value) for key, value in values.items()}
        return json.dumps(given, sort_keys=True) if given else None

    def objects(self) -> list[str]:
        """Find what was given from Python, which a batch job could not be sent.

        Returns:
            The keys that hold a DataFrame or a function, and not a path.

        Example:
            >>> ibfu_sweep.load_study("drop").objects()
            []
        """
        sources = {key: getattr(self.file.problem, key) for key in (*TABLES, "simulator")}
        return [f"problem.{k}" for k, v in sources.items() if not isinstance(v, str | list | None)]

    def document(self) -> dict[str, Any]:
        """Give the study as a study file would hold it.

        Returns:
            Its sections, with every default. An object given from Python appears as "<its type>".

        Example:
            >>> ibfu_sweep.load_study("drop").document()["model"]["method"]
            'ibfu'
        """
        content = self.file.model_dump(by_alias=True, exclude_none=True, exclude={"problem"})
        section = self.file.problem
        sources = {key: getattr(section, key) for key in (*TABLES, "simulator")}
        content["problem"] = {
            key: value if isinstance(value, str | list) else f"<{type(value).__name__}>"
            for key, value in sources.items()
            if value is not None
        } | section.model_dump(exclude_none=True, exclude=set(sources))
        for name, options in section.parameters.items():
            if "log" not in options.model_fields_set:  # which leaves it to be chosen
                del content["problem"]["parameters"][name]["log"]
        return content | {"name": self.name}


StudyLike = Study | Mapping[str, Any] | str | os.PathLike[str]


def load_study(
    source: Mapping[str, Any] | str | os.PathLike[str], overrides: Mapping[str, Any] | None = None
) -> Study:
    """Read and check a study. Raises InputError, with the cause, if anything is wrong.

    Args:
        source: A TOML file, a folder with a study.toml, or a mapping with the same keys. In a
            mapping, each table may be a DataFrame and the simulator a function.
        overrides: Values that replace the study's own, by dotted keys.

    Returns:
        The study, which every function that runs one takes.

    Example:
        >>> ibfu_sweep.load_study("drop", {"prior.kappa_length": 1.0}).file.prior.kappa_length
        1.0
    """
    name, file = _read(source, overrides)
    section = file.problem
    if section.simulator is not None and (section.simulations is not None or file.program):
        raise InputError(
            "give either simulations, from a table or a [program], or problem.simulator, not both"
        )
    if section.simulations is None and section.simulator is None and not file.program:
        raise InputError(
            "[problem] needs either simulations (a table of runs) or simulator (a function), or "
            "else the study needs a [program]"
        )
    return _assembled(name, file)


def load_outline(
    source: Mapping[str, Any] | str | os.PathLike[str], overrides: Mapping[str, Any] | None = None
) -> Study:
    """As `load_study`, though its table of simulations may be yet to come."""
    name, file = _read(source, overrides)
    if (
        isinstance(table := file.problem.simulations, str)
        and not Path(table.partition("#")[0]).exists()
    ):
        without = file.problem.model_copy(update={"simulations": None})
        file = file.model_copy(update={"problem": without})
    return _assembled(name, file)


def _assembled(name: str, file: StudyFile) -> Study:
    study = _built(file.name or name, file, file.problem)
    study.settings()
    return study


def _built(
    name: str, file: StudyFile, section: ProblemSection, made: pd.DataFrame | None = None
) -> Study:
    """From `section`, which may pin what the file's own leaves open."""
    try:
        return Study(name, file, *assemble(section, made, file.sampler.timeout_s))
    except Looped as looped:
        more = looped.inputs
        own, section = (
            each.model_copy(update={"inputs": with_folder_names(each).inputs | more})
            for each in (file.problem, section)
        )
        study = _built(name, file.model_copy(update={"problem": own}), section, made)
        notes = (*study.problem.notes, looped.note)
        return replace(study, problem=replace(study.problem, notes=notes))


def _read(
    source: Mapping[str, Any] | str | os.PathLike[str], overrides: Mapping[str, Any] | None
) -> tuple[str, StudyFile]:
    if isinstance(source, Mapping):
        content, base, label, name = plain(source), Path.cwd(), "the study", "study"
    else:
        path = Path(source).expanduser().absolute()
        path = path / "study.toml" if path.is_dir() else path
        content, base, label = read_toml(path), path.parent, str(source)
        name = base.resolve().name if path.stem == "study" else path.stem
    for key, value in (overrides or {}).items():
        _override(content, key, plain(value))
    return name, resolved(validate(StudyFile, content, label), base)


def with_simulations(study: Study, table: pd.DataFrame) -> Study:
    """With the runs of its program that worked."""
    if not len(worked := table[table["status"] == "ok"]):
        return study
    section = pinned(study.file.problem, study.problem, study.best, worked)
    return _built(study.name, study.file, section, worked)


def on_scales_of(study: Study, before: Mapping[str, Any]) -> Study:
    """With no log scale or curve that the study did not ask for, and its folder lacked `before`."""
    problem, section = study.problem, with_folder_names(study.file.problem)
    changes: dict[str, Any] = {
        "inputs": dict(section.inputs),
        "parameters": dict(section.parameters),
    }
    dropped = False
    for key, had in [("inputs", "logged_inputs"), ("parameters", "logged")]:
        for name in set(getattr(problem, key).logged) - set(before.get(had, ())):
            if not changes[key][name].log:
                changes[key][name], dropped = (
                    changes[key][name].model_copy(update={"log": False}),
                    True,
                )
    for name in set(problem.inputs.curves) - set(before.get("curves") or problem.inputs.curves):
        if changes["inputs"][name].curve is None:
            changes["inputs"][name] = changes["inputs"][name].model_copy(update={"curve": False})
            dropped = True
    if not dropped:
        return study
    section = study.file.problem.model_copy(update=changes)
    return _built(study.name, study.file.model_copy(update={"problem": section}), section)


def as_study(source: StudyLike) -> Study:
    return source if isinstance(source, Study) else load_study(source)


def _override(content: dict[str, Any], key: str, value: object) -> None:
    try:
        nested = tomllib.loads(f"{key} = 0")
    except tomllib.TOMLDecodeError:
        raise InputError(f"cannot set {key!r}: expected a key such as prior.kappa_sigma") from None
    while True:
        ((part, nested),) = nested.items()
        if not isinstance(nested, dict):
            content[part] = value
            return
        inner = content.setdefault(part, {})
        if part in ("inputs", "parameters", "outputs") and isinstance(inner, list):
            inner = content[part] = {str(name): {} for name in inner}
        if not isinstance(inner, dict):
            raise InputError(f"cannot set {key}: {part} is not a single table")
        content = inner
