"""A tutorial's commands are run as they are written, and what it quotes must be seen."""

import html
import os
import re

import pytest
from PIL import Image

from tests.support.studies import ROOT

TUTORIALS = ROOT / "docs" / "tutorials"
NUMBER = re.compile(r"\d+\.\d+")


def blocks(name, kind):
    return re.findall(
        rf"^```{kind}\n(.*?)^```", (TUTORIALS / f"{name}.md").read_text(), re.M | re.S
    )


def script(name):
    return "\n".join(["set -e", *blocks(name, "sh")])


def is_quoted(quotation, seen):
    """`...` stands for anything. A decimal may be off by a tenth, as draws differ by processor."""
    words = (re.escape(part).replace(r"\.\.\.", ".{0,300}?") for part in NUMBER.split(quotation))
    wanted = pytest.approx(list(map(float, NUMBER.findall(quotation))), rel=0.1)
    found = re.finditer(f"({NUMBER.pattern})".join(words), seen)
    return any(list(map(float, each.groups())) == wanted for each in found)


def assert_as_written(name, done, results):
    """`done` is the finished script, and `results` its results folder."""
    seen = done.stdout + done.stderr
    assert done.returncode == 0 and "Traceback" not in seen and "Warning" not in seen, seen
    print(seen)
    page = "".join(each.read_text() for each in results.glob("report.html"))
    assert not re.findall(r'<section id="warnings">.*?</section>', page, re.S)
    seen += html.unescape(page)
    seen = " ".join(seen.replace("</li><li>", " ").split())
    for quotation in blocks(name, "text"):
        assert is_quoted(" ".join(quotation.split()), seen), quotation
    for figure in re.findall(r"\]\((\w+)\.png\)", (TUTORIALS / f"{name}.md").read_text()):
        (path,) = (results / "figures").rglob(f"{figure.replace('spring', 'posterior')}.png")
        if os.environ.get("IBFU_SWEEP_KEEP_FIGURES"):
            made = Image.open(path).convert("RGB").reduce(3 if path.parent.name == "journal" else 1)
            made.quantize(256, Image.Quantize.MAXCOVERAGE).save(
                TUTORIALS / f"{figure}.png", optimize=True
            )
