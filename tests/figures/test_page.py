"""The report as its readers meet it: by eye, by keyboard, on a phone and on paper."""

import subprocess

import numpy as np
import pandas as pd
import pytest

import ibfu_sweep
from tests.support.browsers import Chromium, firefox, program

ALL = "[...document.querySelectorAll({!r})].map((each) => {})"
# Each panel's band, and the heights and the values of its axis's ticks.
BANDS = ALL.format(
    "#panels svg",
    """[each.querySelector(".band").getAttribute("points"), each.viewBox.baseVal.height,
    [...each.querySelectorAll(".rule")].map((k) => [k.y1.baseVal.value, +k.nextSibling.textContent])
    ]""",
)


def swept(folder):
    """Its runs' bands differ tenfold, and there are more of them than a page of the table has."""
    x = np.array([[u, v] for u in np.linspace(0, 1, 4) for v in (10, 20, 30)])
    y = 1 + x[:, 0] + np.random.default_rng(0).normal(0, 0.03, len(x))
    problem = {
        "observations": pd.DataFrame({"u": x[:, 0], "v": x[:, 1], "y": y}),
        "simulator": lambda x, theta: theta[:, 0] + theta[:, 1] * x[:, 0],
        "inputs": {"u": {}, "v": {"unit": "K"}},
        "output": "y",
        "parameters": {"a": {"range": [0, 2]}, "b": {"range": [0, 2]}},
    }
    grid = {"kappa_sigma": np.geomspace(0.03, 0.6, 7), "delta_sigma": np.geomspace(0.02, 0.2, 4)}
    study = {"problem": problem, "sampler": {"min_ess": 50}, "sweep": {"grid": grid}}
    study["model"] = {"orthogonal": False}
    return ibfu_sweep.sweep(study, folder, cluster="serial", progress=False)


@pytest.mark.slow
def test_it_in_both_browsers(page, tmp_path):
    results = swept(tmp_path / "out")
    url = ibfu_sweep.report(results).as_uri()
    with firefox(tmp_path / "profile") as other:
        for browser in (Chromium(page), other):
            for check in (check_the_bands, check_the_keyboard, check_a_phone, check_paper):
                browser.resize(1200, 800)
                browser.open(url)
                check(browser, results)


def check_the_bands(browser, results):
    for place, run_id in enumerate(browser.value("explorer.runs.map(([id]) => id)")):
        browser.value(f"show({place})")
        lines = results.slices[results.slices["run_id"] == run_id].query("kind != 'anchor'")
        lines = lines.groupby(["field", "along"], sort=False)
        for (_, line), (band, height, ticks) in zip(lines, browser.value(BANDS), strict=True):
            ys = np.array([float(each.partition(",")[2]) for each in band.split()])
            drawn = np.polyval(np.polyfit(*np.transpose(ticks), 1), ys)
            stored = np.r_[line["q025"], line["q975"][::-1]]
            assert np.allclose(drawn, stored, 0, 1e-3 * np.ptp(stored))
            assert 0 < ys.min() < ys.max() < height
    assert "u, at v 20 K" in browser.value(ALL.format("#panels figcaption", "each.textContent"))


def check_the_keyboard(browser, results):
    def marked():
        return browser.value(ALL.format("#table tr[aria-current]", "each.cells[0].textContent"))

    assert marked() == [f"{results.recommended()['run_id']} recommended"]
    browser.value("document.querySelector('#controls input').focus()")
    for key in ("Home", "ArrowRight"):
        browser.press(key)
    spoken = "[each.labels.length, each.ariaLabel, each.ariaValueText]"
    assert browser.value(ALL.format("#controls input", spoken))[0] == [1, "kappa_sigma", "0.0494"]
    assert marked()[0][:16] in browser.value("byId('chosen').textContent")

    button = "document.querySelector('#table tr:not([aria-current]) td button')"
    browser.value(f"{button}.focus()")
    run_id = browser.value(f"{button}.textContent")
    browser.press("Enter")
    assert run_id in browser.value(
        "document.activeElement.closest('#explorer #chosen').textContent"
    )
    assert marked()[0].startswith(run_id)
    texts = browser.value(ALL.format("img", "each.alt"))
    assert "It plots y against u" in texts[0] and min(len(each.split()) for each in texts) > 2


def check_a_phone(browser, _):
    browser.resize(360, 700)
    assert browser.value("document.documentElement.scrollWidth") <= 360
    shares = "each.width / parseFloat(each.style.getPropertyValue('--width'))"
    # At its full width a figure has 90 px to the inch, and its labels are of 9.5 pt.
    assert min(browser.value(ALL.format("img", shares))) * 90 * 9.5 / 72 > 9
    scrolls = ALL.format("img", "(each.parentNode.scrollLeft = 50, each.parentNode.scrollLeft)")
    assert min(browser.value(scrolls)) > 0


def check_paper(browser, results):
    (path := results.path / "printed.pdf").write_bytes(browser.printed())
    text = subprocess.check_output([program("pdftotext"), "-layout", path, "-"], text=True)
    rows = [line.split() for line in text.splitlines()]
    for run in results.runs.itertuples():
        last = [row[-1] for row in rows if row[:1] == [run.run_id]][-1:]
        if run.run_id != results.recommended()["run_id"]:  # whose cell has two lines
            assert list(map(float, last)) == pytest.approx([run.rms_delta], 1e-3)
    # A figure that was sliced would be on two pages.
    images = subprocess.check_output([program("pdfimages"), "-list", path], text=True)
    kinds = [line.split()[2] for line in images.splitlines()[2:]]
    assert kinds.count("image") == browser.value("document.images.length")
