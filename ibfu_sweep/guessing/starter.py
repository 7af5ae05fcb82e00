"""The text of a new study file."""

from typing import Any

import tomli_w

from .roles import Roles

_RELATIONS = [
    '# constraints = ["a < 2 * b"]  # what the parameters must obey',
    '# correlations = [["a", "b", 0.7]]  # between parameters that have a `prior`',
]
_LABORATORY = {
    "specimen": ("bar", "says which rows share a specimen, whose parameters may scatter"),
    "censored": ("runout", "marks tests that were stopped early. Or write cells as >5e5 or <0.3"),
}
_NOISE_ALONG = {"noise_along": ("time", "for dense curves, whose neighbouring errors run together")}
_KNOWN = [
    "# State what you know of one, in your own units, with any of these:",
    '#   prior = { mean = 1, sd = 0.1 }   or { median = 1, spread = 0.1 }, or "uniform"',
    '#   varies = ["x"]                   it may drift only with these inputs, or if false, none',
    "#   fixed = 0.2                      in place of its other keys, to hold it at that value",
    "#   scatter = false                  it is the same in every specimen",
]
_PRIOR = """
[model]
method = "ibfu"  # or "ib", with no discrepancy, or "koh", with constant parameters
# delta = false  # no discrepancy. Or list the only inputs that it may vary with.
# noise = "student"  # so that a few wild values count for little
{noise}

# The hyperprior that `fit` and `cv` use. A key that you add overrides the preset.
[prior]
{prior}
# kappa_length = 2     # how soon a parameter drifts, as a share of an input's range
# kappa_sigma = 0.15   # how far it strays from its best estimate, as a share of its own range
# delta_length = 0.4   # the same for the discrepancy
# delta_sigma = 0.05   # its size, as a share of the sd of the simulator's outputs
# noise_sd = 0.05      # likewise, unless the noise is known

# `sweep` fits every combination. For a finer axis: {{ from = 0.02, to = 0.5, steps = 6 }}
[sweep.grid]
kappa_length = [0.7, 2, 6]
kappa_sigma = [0.05, 0.15, 0.3]
delta_length = [0.2, 0.4, 0.8]
delta_sigma = [0.015, 0.05, 0.15]

# With these lines, `sweep` also scores each setting on held-out data, at several times the cost.
# [cv]
# folds = 5
"""
PROGRAM = """
# `ibfu-sweep simulate` fills each template, and runs the command in a new folder for each run.
[program]
command = "awk -f deck.awk > force.txt"
templates = { "deck.awk" = "spring.awk" }
results = "force.txt"
timeout_s = 60
"""
SPRING = """# A spring that softens as it is stretched. Each name in double braces becomes a number.
BEGIN { print 20 * (1 - exp(-{{ stiffness }} * {{ stretch }} / 20)) }
"""
MODEL = '''import numpy as np


def eta(x, theta):
    """The simulator, for many rows at once and in your own units.

    x has a column for each input and theta one for each parameter, in the study file's order.
    A category is its level's position in `levels`, from 0. Return shape (rows,) for one output,
    or (rows, outputs) for several, with NaN where there is none.
    """
    {body}
'''


def study_text(
    sources: dict[str, Any],
    roles: Roles,
    parameters: dict[str, dict[str, Any]],
    prior: dict[str, float] | None = None,
    model: dict[str, Any] | None = None,
) -> str:
    """`sources` are the first keys of [problem]. `prior` takes the place of the broad preset."""
    lines = ["# Paths are relative to this file. `ibfu-sweep check` shows how it is read."]
    lines += ["seed = 1", "", "[problem]"]
    lines += [_entry(key, value) for key, value in sources.items() if key not in _LABORATORY]
    lines += _explained(_LABORATORY, sources)
    (output, options), *others = roles.outputs.items()
    errors = "# known errors: an sd (never a variance), or a column of them"
    lines += _RELATIONS
    if others or set(options) - {"observed", "unit"}:
        lines += ['# noise_covariance = "errors.csv"  # known, correlated errors', ""]
        lines += ["# What is measured. Add `noise_sd = 0.1` for known errors, or `log = true`."]
        lines += ["[problem.outputs]", *(_entry(*each) for each in roles.outputs.items())]
    else:
        lines.append(_entry("output", output))
        lines += [_entry("observed_output", name) for k, name in options.items() if k != "unit"]
        lines.append(f"# {_entry('noise_sd', roles.noise_sd or 0.1)}  {errors}")
        lines.append("# log_output = true  # for a positive output with relative errors")
        if "unit" in options:
            lines += ["", "[problem.outputs]", _entry(output, {"unit": options["unit"]})]
    lines += ["", "# What you control in an experiment, if anything."]
    lines += [
        '# Any quantity may have a `unit = "K"` and a `label = "Temperature"`, which are shown.'
    ]
    lines += ["[problem.inputs]"]
    lines += [_entry(*each) for each in roles.inputs.items()]
    lines += [
        "",
        "# What is to be calibrated. Set each `best` to your best estimate, which anchors the fit.",
        "# Add `bounds = [0, inf]` for a hard limit, or `log = true` for one that spans decades.",
        *_KNOWN,
        "[problem.parameters]",
        *(_entry(name, options) for name, options in parameters.items()),
    ]
    keys = "\n".join(_entry(*each) for each in prior.items()) if prior else 'preset = "broad"'
    (noise,) = _explained(_NOISE_ALONG, model or {})
    return "\n".join(lines) + "\n" + _PRIOR.format(prior=keys, noise=noise)


def _explained(keys: dict[str, tuple[str, str]], given: dict[str, Any]) -> list[str]:
    """Each with its meaning. One that is not given is a comment, with an example."""
    return [
        f"{'# ' * (key not in given)}{_entry(key, given.get(key, example))}  # {meaning}"
        for key, (example, meaning) in keys.items()
    ]


def _entry(key: str, value: Any) -> str:
    return f"{tomli_w.dumps({key: 0})[:-5]} = {_inline(value)}"


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(_entry(*item) for item in value.items()) + " }" if value else "{}"
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[\n" + "".join(f"  {_inline(each)},\n" for each in value) + "]"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"v": value})[4:-1]
