import numpy as np
import openpyxl
import pandas as pd
import pytest

from ibfu_sweep import InputError
from ibfu_sweep.tables.reading import read_table

CLEAN = "x,y\n0.5,1500\n-2,0.25\n"
VALUES = [[0.5, 1500], [-2, 0.25]]


def read(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(path, "observations")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        "x,y,note\n0.5,1500,\N{LATIN SMALL LETTER T WITH CARON}\n-2,0.25,a".encode("cp1250"),
        "x,y,unit\n0.5,1500,\N{DEGREE SIGN}C\n-2,0.25,\N{DEGREE SIGN}C".encode("cp1252"),
        "x,y\r\n0.5,1500\r-2,0.25",
        "x,y,\n0.5,1500,\n-2,0.25,\n,,\n",
        "# made today\n\n" + CLEAN + "\n\n",
        "Results of the test\n" + CLEAN,
        "# x y\n0.5 1500\n-2 0.25\n",
        "x,y\nm,s\n0.5,1500\n-2,0.25\n",
        '"X"," y "\n"0.5",1500\n-2,0.25\n',
        "0.5,1500\n-2,0.25\n",
        "x y\n5.0D-01 1.5d+03\n-2 .25\n",
        ",x,y\n0,0.5,1500\n1,-2,0.25\n",
        '"x" "y"\n"1" 0.5 1500\n"2" -2 0.25\n',
        'y,note,x\n1500,"a, b\nc",0.5\n0.25,6" pipe,-2\n',
    ],
)
def test_ordinary_layouts_give_the_same_numbers(tmp_path, content):
    assert read(tmp_path, content).numbers(["x", "y"]).tolist() == VALUES


def test_parquet_and_dataframes(tmp_path):
    frame = pd.DataFrame(VALUES, columns=["x", "y"])
    frame.to_parquet(tmp_path / "table.parquet")
    for source in (frame, frame.set_index("x"), tmp_path / "table.parquet"):
        assert read_table(source, "observations").numbers(["x", "y"]).tolist() == VALUES


def test_a_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "table.xlsx"
    book.active.append(["Notes on the test"])
    sheet = book.create_sheet("first run")
    rows = [["Results"], [], ["X", 'the "note"', "y"], ["m", None, "s"], [0.5, "a\tb", 1500], []]
    for row in [*rows, ["#DIV/0!", None, 3], ["-2", None, 0.25]]:
        sheet.append([None, None, *row])
    book.save(path)
    values, _, (note,) = read_table(path, "observations").complete_rows(["x", "y"])
    assert values.tolist() == VALUES and "(row 7)" in note

    book.create_sheet("second").append([1, 2])
    book.save(path)
    with pytest.raises(InputError, match="several sheets: first run, second"):
        read_table(path, "observations")
    with pytest.raises(InputError, match="Did you mean 'second'"):
        read_table(f"{path}#secnd", "observations")
    assert read_table(f"{path}#second", "observations").numbers(["x", "y"]).tolist() == [[1, 2]]


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(10**11)
    with pytest.raises(InputError, match="over 100 MB"):
        read_table(tmp_path / "huge.csv", "observations")


def test_files_join_row_by_row(tmp_path):
    paths = [tmp_path / "x.txt", tmp_path / "y.txt"]
    paths[0].write_text("x\n0.5\n-2\n")
    paths[1].write_text("y\n1500\n0.25")
    assert read_table(paths, "observations").numbers(["x", "y"]).tolist() == VALUES
    paths[1].write_text("y\n1500\n")
    with pytest.raises(InputError, match=r"x\.txt has 2, .*y\.txt has 1"):
        read_table(paths, "observations")


def test_incomplete_rows_are_left_out_and_named(tmp_path):
    table = read(tmp_path, "x,y\n,\n1,NA\n2,5\n\n#NUM!,inf\n4,\n5,6\n")
    values, rows, (note,) = table.complete_rows(["x", "y"])
    assert np.array_equal(values, [[2, 5], [5, 6]]) and rows.tolist() == [2, 5]
    assert "4 of 6" in note and "line 2, line 3, line 6, line 7" in note


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("x,y\n", "no rows of numbers"),
        ("x,y\n1,2\n3,four\n", "line 3: 'four' in column 'y' is not a number"),
        ("x,y\n1,2\n3\n5,6\n", "line 3: expected 2 columns, found 1"),
        ("x,y\n1,2\n3,4,5\n5,6\n", "line 3: expected 2 columns, found 3"),
        ("x,yy\n1,2\n", "no column 'y'. Did you mean 'yy'"),
        ("x,y,y\n1,2,3\n", "2 columns called 'y'"),
        ("1,2,3\n", "read by position"),
        ("x\ty\n1\t1,250\n2\t980\n", "decimals or thousands"),
        ('x,y\n1,2\n"3,4\n5,6\n', "line 3: a quotation mark"),
        (b"PK\x03\x04\0\0", "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0\0\0\0\0\1", "not text, Parquet or xlsx"),
        pytest.param("x,y\n" + "1,2\n" * 200_001, "over 200,000 rows", id="long"),
    ],
)
def test_faults_are_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message) as caught:
        read(tmp_path, content).complete_rows(["x", "y"])
    assert "table.csv" in str(caught.value)
