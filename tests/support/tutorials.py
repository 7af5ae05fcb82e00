"""A tutorial's commands are run as they are written, and what it quotes must be seen."""

import html
import os
import re

from PIL import Image

from tests.support.studies import ROOT

TUTORIALS = ROOT / "docs" / "tutorials"


def blocks(name, kind):
    return re.findall(
        rf"^```{kind}\n(.*?)^```", (TUTORIALS / f"{name}.md").read_text(), re.M | re.S
    )


def script(name):
    return "\n".join(["set -e", *blocks(name, "sh")])


def assert_as_written(name, done, results):
    """`done` is the finished script, and `results` its results folder."""
    seen = done.stdout + done.stderr
    assert done.returncode == 0 and "Traceback" not in seen, seen
    print(seen)
    seen += html.unescape((results / "report.html").read_text())
    for line in (line for block in blocks(name, "text") for line in block.splitlines()):
        assert line in seen, line
    for figure in re.findall(r"\]\((\w+)\.png\)", (TUTORIALS / f"{name}.md").read_text()):
        made = Image.open(results / "figures" / f"{figure.replace('spring', 'posterior')}.png")
        if os.environ.get("IBFU_SWEEP_KEEP_FIGURES"):
            made.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(
                TUTORIALS / f"{figure}.png", optimize=True
            )
