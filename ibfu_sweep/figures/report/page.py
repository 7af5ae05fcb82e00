"""Filling the report's template. Jinja escapes everything that comes from a user."""

import base64
import io
from dataclasses import dataclass
from typing import Any, NamedTuple

import jinja2
import pandas as pd
import tomli_w
from matplotlib.figure import Figure
from PIL import Image

from ... import __version__
from ...scoring.influence import LIMITS

_MOST_DESCRIBED = 12  # panels
# In the order in which they are shown, by the start of a figure's name.
_CAPTIONS = {
    "posterior": "What the calibration found, beside the best estimates.",
    "corner": "Each parameter alone, and each pair. A slanting region means that they trade off.",
    "outputs": "Each output at the best estimates and after calibration, with its observations.",
    "curves": "Each observed curve, and the calibrated prediction through it.",
    "specimens": "Each specimen's own parameters, which scatter about the population's.",
    "agreement": "Each observation against its fit. Slices pass through few of them.",
    "residuals": "What the fit leaves. Noise as stated has no pattern, and is on the dotted line.",
    "held_out": "Predictions of observations that the fit did not see.",
    "influence": "The measures behind the verdicts. A dotted line is a threshold.",
    "by_output": "Which output informs which parameter.",
    "contributions": "How much of the prediction, and of its uncertainty, each term carries.",
    "directions": "The combinations of parameters that the observations respond to, most first.",
    "sobol": "How much each parameter moves the simulator, before any observation.",
    "averaged": "Each field over all the settings. What holds here rests on no one hyperprior.",
    "sensitivity": "A curve that leaves the band, and is not faded, depends on the hyperprior.",
    "effects": "Which settings, alone and in pairs, move each score and each field.",
    "equivalent": "Settings that the data cannot tell apart may split the error differently.",
    "loss": "A score against each setting.",
    "heatmaps": "A score for each pair of settings. Bright is good.",
    "search_history": "A line that is still improving at the end calls for more trials.",
    "search_importances": "Which settings tell the good trials from the rest.",
    "search_slices": "Where the search went, and what it found there.",
    "search_pareto": "No trial beats one on the front in every objective.",
    "search_equivalent": "Trials that predict equally well can split the error differently.",
}


class Picture(NamedTuple):
    name: str
    description: str  # for a reader who cannot see it
    caption: str
    width: int  # in CSS pixels
    png: str  # in base 64


@dataclass(frozen=True)
class Page:
    name: str
    answer: list[str]
    subject: str  # the run that the findings are of
    findings: dict[str, list[str]]
    warnings: list[str]
    verdicts: pd.DataFrame
    pictures: list[Picture]
    data: dict[str, Any]
    manifest: dict[str, Any]


def embedded(name: str, figure: Figure) -> Picture:
    """With a palette, which takes a third of the bytes."""
    whole, small = io.BytesIO(), io.BytesIO()
    figure.savefig(whole, format="png", dpi=min(120, 2400 / max(figure.get_size_inches())))
    Image.open(whole).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(small, "png")
    caption = next(text for start, text in _CAPTIONS.items() if name.startswith(start))
    png = base64.b64encode(small.getvalue()).decode()
    return Picture(name, _described(figure), caption, int(90 * figure.get_figwidth()), png)


def _described(figure: Figure) -> str:
    """Its title, and what its panels plot. One that shares an axis takes its neighbour's label."""
    panels = []
    for each in figure.axes:
        x = next(
            filter(None, (k.get_xlabel() for k in each.get_shared_x_axes().get_siblings(each))), ""
        )
        panels.append(f"{each.get_ylabel()} against {x}" if each.get_ylabel() and x else "")
    shown = "; ".join(list(dict.fromkeys(filter(None, panels)))[:_MOST_DESCRIBED])
    title = figure.get_suptitle().partition("\n")[0]
    return " ".join(f"{title}.{f' It plots {shown}.' * bool(shown)}".split())


def render(page: Page) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ibfu_sweep.figures.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    order = list(_CAPTIONS.values())
    return environment.get_template("report.html").render(
        page=page,
        pictures=sorted(page.pictures, key=lambda picture: order.index(picture.caption)),
        verdicts=page.verdicts.astype(object).where(page.verdicts.notna(), None).to_dict("records"),
        limits=LIMITS,
        study=tomli_w.dumps(page.manifest["study"]),
        version=__version__,
    )
