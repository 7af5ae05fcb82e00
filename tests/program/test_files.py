"""Templates going in, and results coming out."""

import math

import pytest

from ibfu_sweep import InputError
from ibfu_sweep.program.results import Expected, Failed, Unreadable, read_results
from ibfu_sweep.program.templates import fill

TWO = Expected(("force", "gap"), (), {}, ("gap",))
CURVE = Expected(("y",), ("t",), {"y": "y_{t}"}, ())


def read(tmp_path, text, expected):
    (tmp_path / "out").write_text(text)
    return read_results(tmp_path / "out", expected)


def test_only_double_braces_are_filled_and_the_bytes_survive():
    template = b'\xb5 ${a} $a {a} {{a}} {{ flow rate :8.2f}} {{1,2},{3}} {{ "{{" }} {{ k }}\r\n'
    filled = fill(template, {"a": 1e-7, "flow rate": 2.5, "k": "\\1 {{ a }}"}, "deck")
    assert filled == b"\xb5 ${a} $a {a} 1e-07     2.50 {{1,2},{3}} {{ \\1 {{ a }}\r\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [(b"\n{{ depht }}", "line 2: .*Did you mean 'depth'"), (b"{{ depth:d }}", "written as 'd'")],
)
def test_a_fault_in_a_template_is_named(text, message):
    with pytest.raises(InputError, match=message):
        fill(text, {"depth": 1.5}, "deck")


@pytest.mark.parametrize(
    "text",
    [
        "-1.5 20",
        "# a comment\n-0.15D+01\r\n2.0E1\n",
        "-1.5,20",
        "  2.0e+01 gap\n -1.5 force\n",
        "Version 3\nstep 1: converged\nforce = 0\nForce = -1.5\ngap: 20\n",
        '{"gap": 20, "force": -1.5, "note": "fine"}',
        "[-1.5, 20]",
        '[{"force": -1.5, "gap": 20}]',
        "gap,steps,force\n20,7,-1.5\n",
    ],
)
def test_numbers_in_each_form(tmp_path, text):
    assert read(tmp_path, text, TWO) == {"force": [-1.5], "gap": [20]}


@pytest.mark.parametrize(
    "text",
    [
        "0 5\n0.5 6\n1 8\n",
        "# t y\n0 5\n0.5 6\n1 8\n",
        "y;T\n5;0\n6;0,5\n8;1\n",
        '{"t": [0, 0.5, 1], "y": [5, 6, 8]}',
        "5 y_0\n6 y_0.5\n8 y_1\n",
        "y_0,y_0.5,y_1\n5,6,8\n",
    ],
)
def test_a_curve_in_each_form(tmp_path, text):
    assert read(tmp_path, text, CURVE) == {"t": [0, 0.5, 1], "y": [5, 6, 8]}


def test_an_output_beside_a_curve_has_a_row_of_its_own(tmp_path):
    expected = Expected(("y", "peak"), ("t",), {}, ())
    found = read(tmp_path, '{"t": [0, 1], "y": [5, 6], "peak": 7}', expected)
    assert str(found) == str(
        {"t": [0.0, 1.0, math.nan], "y": [5.0, 6.0, math.nan], "peak": [math.nan, math.nan, 7.0]}
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "nothing in out"),
        ("FAIL: no convergence\n1 2", "no convergence"),
        ("nan 2", "force = NaN"),
        ("1 ******", "gap = NaN"),
        ('{"force": -nan, "gap": 1}', "force = NaN"),
        ("inf force\n1 gap", "force = inf"),
        ("1 0", "whose log"),
        ("1 2 3", "3 numbers"),
        ("1 force\n2 gaps", "Did you mean 'gaps'"),
        ('{"force": "high", "gap": 1}', "not a number"),
        ('{"force": 1,', "not valid JSON"),
        ("force,gap\n1,2\n3,4", "2 values of force"),
        ("Segmentation fault", "no rows of numbers"),
    ],
)
def test_what_is_no_result_has_a_cause(tmp_path, text, message):
    with pytest.raises((Failed, Unreadable), match=message):
        read(tmp_path, text, TWO)
