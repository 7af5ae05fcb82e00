"""The keys of a study file."""

import math
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ..documents import Section, as_list, validate
from ..engine.kernels import Family


def _ascending(pair: list[float]) -> list[float]:
    if len(pair) != 2 or not pair[0] < pair[1]:
        raise ValueError("expected [low, high], with low below high")
    return pair


def _by_name(value: object) -> object:
    """A list of names stands for a table with no options."""
    if not isinstance(value, list):
        return value
    if not all(isinstance(name, str) for name in value) or len(set(value)) < len(value):
        raise ValueError("expected a list of distinct names")
    return {name: {} for name in value}


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _prior(value: object) -> object:
    if value == "uniform":
        return value
    if not isinstance(value, dict) or set(value) not in ({"mean", "sd"}, {"median", "spread"}):
        raise ValueError(
            "expected { mean = ..., sd = ... } for a normal prior, { median = ..., spread = ... } "
            'for a log-normal one, or "uniform"'
        )
    for key, number in value.items():
        if not _is_number(number):
            raise ValueError(f"its {key} must be a finite number")
        if key != "mean" and number <= 0:
            exact = ". For a value that is known exactly, use `fixed`" * (key != "median")
            raise ValueError(f"its {key} must be above 0{exact}")
    return value


def _some_inputs(value: object) -> object:
    if isinstance(value, bool):
        return value
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise ValueError("expected true, false or a list of inputs")
    return names


def _correlation(value: object) -> object:
    three = isinstance(value, list) and len(value) == 3 and value
    if not three or not all(isinstance(k, str) for k in three[:2]) or not _is_number(three[2]):
        raise ValueError('expected two parameters and a number in each, as in [["a", "b", 0.7]]')
    return value


Finite = Annotated[float, Field(allow_inf_nan=False)]
Positive = Annotated[Finite, Field(gt=0)]
Spread = Annotated[Finite, Field(ge=0)]
Share = Annotated[float, Field(gt=0, lt=1)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]
Marks = Annotated[list[float | str], BeforeValidator(as_list)]
Flags = Annotated[list[bool | int | float | str], BeforeValidator(as_list)]
Lines = Annotated[
    list[int | Annotated[str, Field(pattern=r"^\d{1,6}-\d{1,6}$")]], BeforeValidator(as_list)
]
SomeInputs = Annotated[bool | list[str], BeforeValidator(_some_inputs)]
Method = Literal["ibfu", "ib", "koh"]
DEFAULT_TIMEOUT_S = 7 * 86400.0  # of a program's run
BROAD = {
    **{"kappa_length": 2.0, "kappa_length_spread": 1.2},
    **{"kappa_sigma": 0.15, "kappa_sigma_spread": 0.8},
    **{"delta_length": 0.4, "delta_length_spread": 0.8},
    **{"delta_sigma": 0.05, "delta_sigma_spread": 1.3},
    **{"noise_sd": 0.05, "noise_sd_spread": 1.5},
}


class Labelled(Section):
    """How a quantity is shown. No result depends on it."""

    unit: Annotated[str, Field(max_length=60)] | None = None
    label: Annotated[str, Field(min_length=1, max_length=120)] | None = None


class InputSection(Labelled):
    range: Annotated[list[Finite], AfterValidator(_ascending)] | None = None
    observed: str | None = None
    log: bool | None = None  # None: chosen from the simulations
    levels: Annotated[list[str | int | float], Field(min_length=1, max_length=50)] | None = None
    curve: bool | None = None
    use: Annotated[list[float], AfterValidator(_ascending)] | None = None
    every: Annotated[int, Field(ge=1)] | None = None
    date_format: str | None = None
    # Another input, whose turns give this one its values.
    direction_of: str | None = None
    cycle_of: str | None = None

    @property
    def follows(self) -> str | None:
        return self.direction_of or self.cycle_of


class CensoredSection(Section):
    """A column, and which of its marks mean what."""

    column: str
    right: Flags = []
    left: Flags = []
    none: Flags = []

    @model_validator(mode="after")
    def _with_marks(self) -> "CensoredSection":
        if not (self.right or self.left or self.none):
            raise ValueError('it needs the marks too, as in { column = "failed", right = 0 }')
        return self


def _censored(value: object) -> object:
    """Checked here, so that an error speaks of one form and not of each."""
    if isinstance(value, dict):
        return validate(CensoredSection, value, "the study", "censored.")
    if value is not False and not isinstance(value, str | CensoredSection):
        raise ValueError('expected a column, or one with its marks: { column = "a", right = 0 }')
    return value


Censored = Annotated[str | CensoredSection | Literal[False], BeforeValidator(_censored)]


class OutputSection(Labelled):
    """What is None follows the keys of [problem] that describe one output."""

    observed: str | None = None
    scale: Positive | None = None
    noise_sd: Positive | str | None = None
    log: bool | None = None
    columns: str | None = None
    simulated_curves: str | list[str] | None = None
    observed_curves: str | list[str] | None = None
    along: str | None = None
    censored: Censored | None = None


class ParameterSection(Labelled):
    range: Annotated[list[Finite], AfterValidator(_ascending)] | None = None
    best: Finite | None = None
    bounds: Annotated[list[float], AfterValidator(_ascending)] | None = None
    log: bool = False
    prior: Annotated[dict[str, float] | Literal["uniform"], BeforeValidator(_prior)] | None = None
    fixed: Finite | None = None
    varies: SomeInputs | None = None  # None: true, or false with a prior
    scatter: bool | None = None  # None: true, if there are specimens


class ProblemSection(Section):
    # Paths, or from Python a DataFrame or a function. They are checked as they are resolved.
    observations: Any = None
    simulations: Any = None
    simulator: Any = None
    truth: Any = None
    noise_covariance: Any = None
    inputs: Annotated[dict[str, InputSection], BeforeValidator(_by_name)] = {}
    parameters: Annotated[dict[str, ParameterSection], BeforeValidator(_by_name)] = {}
    output: str | None = None
    outputs: Annotated[dict[str, OutputSection], BeforeValidator(_by_name)] = {}
    observed_output: str | None = None
    output_scale: Positive | None = None
    log_output: bool = False
    noise_sd: Positive | str | None = None
    specimen: Annotated[str, Field(min_length=1)] | None = None
    censored: Censored | None = None
    keep_copies: bool = False
    observed_columns: list[str] | None = None
    simulated_columns: list[str] | None = None
    observed_missing: Marks | None = None  # None: sentinels are recognised
    simulated_missing: Marks | None = None
    observed_skip: Lines = []
    simulated_skip: Lines = []
    correlations: list[Annotated[list[Any], BeforeValidator(_correlation)]] | None = None
    constraints: Annotated[list[str], BeforeValidator(as_list), Field(max_length=200)] | None = None


class ModelSection(Section):
    method: Method = "ibfu"
    orthogonal: bool | None = None
    kernel: Family = "rbf"
    delta: SomeInputs | None = None  # None: as the method has it
    noise: Literal["normal", "student"] = "normal"
    nu: Positive | None = None  # None: 4, for Student's t
    noise_along: str | None = None


class OwnPriorSection(Section):
    kappa_length: Positive | None = None
    kappa_sigma: Positive | None = None
    kappa_length_spread: Spread | None = None
    kappa_sigma_spread: Spread | None = None


class PriorSection(Section):
    kappa_length: Positive = 10.0
    kappa_sigma: Positive = 0.1
    delta_length: Positive = 0.1
    delta_sigma: Positive = 0.1
    kappa_length_spread: Spread = 0.5
    kappa_sigma_spread: Spread = 0.5
    delta_length_spread: Spread = 0.5
    delta_sigma_spread: Spread = 0.5
    noise_sd: Positive | None = None  # with neither key, the noise variance is inverse gamma
    noise_sd_spread: Spread | None = None
    scatter_sigma: Positive = 0.03
    scatter_sigma_spread: Spread = 1.0
    noise_length: Positive = 0.1
    noise_length_spread: Spread = 1.5
    preset: Literal["broad"] | None = None
    parameters: dict[str, OwnPriorSection] = {}

    @model_validator(mode="before")
    @classmethod
    def _with_preset(cls, given: Any) -> Any:
        return BROAD | given if isinstance(given, dict) and given.get("preset") else given


class SamplerSection(Section):
    algorithm: Literal["fast", "algorithm1"] = "fast"
    min_ess: Annotated[Finite, Field(ge=1)] = 400.0
    max_draws: Annotated[int, Field(ge=1)] | None = None
    timeout_s: Annotated[float, Field(gt=0)] = 3600.0


class Span(Section):
    """On a log scale, unless `log` is false."""

    start: Finite = Field(alias="from")
    to: Finite
    log: bool = True


class Steps(Span):
    steps: Annotated[int, Field(ge=1)]


class SweepSection(Section):
    strategy: Literal["direct", "pooled", "auto"] = "auto"
    grid: Annotated[list[dict[str, Any]], BeforeValidator(as_list)] = []


class CvSection(Section):
    scheme: Literal["kfold", "loo", "block", "extrapolate", "holdout"] = "kfold"
    folds: Annotated[int, Field(ge=2)] = 5
    input: str | None = None
    end: Literal["low", "high"] = "high"
    share: Share = 0.2
    seed: Seed = 0
    by: Annotated[list[str], BeforeValidator(as_list)] | None = None

    def __hash__(self) -> int:
        return hash(str(self))

    def __str__(self) -> str:
        """The keys that the scheme uses, as JSON."""
        used = {
            "kfold": ["folds", "seed", "by"],
            "loo": ["by"],
            "block": ["folds", "input"],
            "extrapolate": ["input", "end", "share"],
            "holdout": ["share", "seed", "by"],
        }[self.scheme]
        return self.model_dump_json(include={"scheme", *used}, exclude_none=True)


class OptimizeSection(Section):
    trials: Annotated[int, Field(ge=1, le=100_000)] = 100
    objective: Annotated[
        list[Literal["loss", "cv_nrmse", "cv_elpd"]], BeforeValidator(as_list)
    ] = []
    space: dict[str, Any] = {}
    sampler: Literal["auto", "tpe", "random"] = "auto"
    strategy: Literal["direct", "auto"] = "auto"
    prune: bool = False
    from_sweep: bool = False
    holdout: Share | Literal["noise"] | None = None
    storage: str | None = None


class ProgramSection(Section):
    command: Annotated[str, Field(pattern=r"^[^\x00]*[^\s\x00][^\x00]*$")]
    templates: dict[str, str] = {}
    files: Annotated[list[str], BeforeValidator(as_list)] = []
    results: str | None = None  # None: what it prints
    timeout_s: Positive = DEFAULT_TIMEOUT_S
    cores: Annotated[int, Field(ge=1)] = 1  # of each rank
    ranks: Annotated[int, Field(ge=1)] = 1

    @property
    def width(self) -> int:
        """The cores that a run takes."""
        return self.cores * self.ranks


class StudyFile(Section):
    name: Annotated[str, Field(pattern=r"^[^/\\]*[^/\\.][^/\\]*$")] | None = None
    seed: Seed = 0
    problem: ProblemSection
    program: ProgramSection | None = None
    model: ModelSection = ModelSection()
    prior: PriorSection = PriorSection()
    sampler: SamplerSection = SamplerSection()
    sweep: SweepSection = SweepSection()
    cv: CvSection | None = None
    optimize: OptimizeSection = OptimizeSection()
