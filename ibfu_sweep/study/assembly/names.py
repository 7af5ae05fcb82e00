"""The names in [problem]: one spelling for the outputs, and each name in one role."""

from ...errors import InputError
from ...tables.table import loosely
from ..schema import OutputSection, ProblemSection
from .branches import with_levels
from .folders import with_folder_names
from .values import along

MAX_VARIABLES = 50  # inputs, parameters, and outputs


def with_every_output(section: ProblemSection) -> ProblemSection:
    """With `outputs` holding each output and all its options, and every curve's index marked."""
    section = with_folder_names(section)
    if not section.inputs and "inputs" not in section.model_fields_set:
        raise InputError("problem.inputs is required. If there are none, write inputs = []")
    for key in ("parameters", "outputs" if section.outputs else "output"):
        if not getattr(section, key):
            raise InputError(f"problem.{key} is required")
    section = section.model_copy(update={"outputs": _outputs(section)})
    for key in ("inputs", "parameters", "outputs"):
        if (count := len(getattr(section, key))) > MAX_VARIABLES:
            raise InputError(f"problem.{key} has {count} names. The limit is {MAX_VARIABLES}")
    names = [*section.inputs, *section.parameters, *section.outputs]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{name!r} has two roles among the inputs, parameters and outputs")
    _require_own_column(section)

    inputs = with_levels(section)
    for name, options in section.outputs.items():
        if options.columns or options.simulated_curves or options.observed_curves:
            index = along(section, name)
            inputs[index] = inputs[index].model_copy(update={"curve": True})
        if options.simulated_curves and section.simulator is not None:
            raise InputError(f"problem.outputs.{name}.simulated_curves needs problem.simulations")
        if section.observations is None and not options.observed_curves:
            raise InputError("problem.observations is required")
        if options.noise_sd is not None and section.noise_covariance is not None:
            raise InputError("give problem.noise_covariance or noise_sd, not both")
    return section.model_copy(update={"inputs": inputs})


def _require_own_column(section: ProblemSection) -> None:
    roles = {
        "an input": [each.observed or name for name, each in section.inputs.items()],
        "an output": [each.observed or name for name, each in section.outputs.items()],
    }
    for role, columns in roles.items():
        if section.specimen and loosely(section.specimen) in map(loosely, columns):
            raise InputError(
                f"{section.specimen!r} is both problem.specimen and {role}. A specimen's label "
                "only says which rows belong together, so give the column one of those roles"
            )


def _outputs(section: ProblemSection) -> dict[str, OutputSection]:
    """The keys of [problem] that describe one output are every output's defaults."""
    if section.output and section.outputs and list(section.outputs) != [section.output]:
        raise InputError("give problem.output or problem.outputs, not both")
    outputs = section.outputs or {str(section.output): OutputSection()}
    if len(outputs) > 1 and section.observed_output:
        raise InputError("with several outputs, give `observed` for each in [problem.outputs]")
    shared: dict[str, object] = {"observed": section.observed_output, "scale": section.output_scale}
    shared |= {
        "noise_sd": section.noise_sd,
        "log": section.log_output,
        "censored": section.censored,
    }
    return {
        name: each.model_copy(update={k: v for k, v in shared.items() if getattr(each, k) is None})
        for name, each in outputs.items()
    }
