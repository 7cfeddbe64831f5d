import io

import numpy as np
import pandas as pd
import pytest

from pipeline.products.tables import write_parquet
from tests.support.cli import run
from tests.support.histories import SPINNER, times_at

TABLE = """time,Bx,By,Bz,note
2024-03-01T00:00:02.1Z,1,2,3,a
2024-03-01T00:00:01.3Z,4,5,6,b
2024-03-01T05:00:00Z,1,2,3,c
,1,2,3,d
"""


@pytest.fixture
def rotate(tmp_path):
    write_parquet(SPINNER.history(np.arange(0, 5, 0.25)), None, "x", tmp_path / "attitude.parquet")

    def call(text, *options):
        (tmp_path / "table.csv").write_text(text)
        return run("rotate", tmp_path, tmp_path / "table.csv", *options)

    return call


@pytest.mark.parametrize("text", [TABLE, TABLE.replace(",", ";")])
def test_each_row_is_rotated_at_its_own_time(rotate, text):
    outcome = rotate(text, "--to", "GCRF")
    table = pd.read_csv(io.StringIO(outcome.out))
    assert list(table) == ["time", "Bx_gcrf", "By_gcrf", "Bz_gcrf", "sigma_deg", "quality"]
    expected = SPINNER.rotation(times_at([2.1, 1.3])).apply([[1, 2, 3], [4, 5, 6]])
    np.testing.assert_allclose(table.iloc[:2, 1:4], expected, atol=2e-4)
    assert table.iloc[2:, 1:5].isna().all(axis=None)
    assert "Rotated 2 of 4 rows" in outcome.err
    assert "1 rows have no readable time" in outcome.err


def test_named_columns_to_a_file_whose_headings_are_no_formulas(rotate, tmp_path):
    text = TABLE.replace("time,Bx,By,Bz", "utc,=a(),b,c")
    options = "--to", "lvlh", "--time", "utc", "--columns", "=a(),b,c", "--out", tmp_path / "out.csv"
    assert rotate(text, *options).out == ""
    table = pd.read_csv(tmp_path / "out.csv")
    assert np.linalg.norm(table[["a_lvlh", "b_lvlh", "c_lvlh"]].iloc[0]) == pytest.approx(np.sqrt(14))


@pytest.mark.parametrize(
    ("text", "options", "complaint"),
    [
        (TABLE, ("--to", "MAG"), "no frame 'MAG'"),
        (TABLE, ("--to", "GSE", "--columns", "Bx,By"), "not a vector"),
        (TABLE.replace("Bz", "C"), ("--to", "GSE"), "--columns"),
        (TABLE.replace("time", "when"), ("--to", "GSE"), "--time"),
        (TABLE.replace("2024", "2025"), ("--to", "GSE"), "The product covers 2024-03-01T00:00:00Z to"),
        ("", ("--to", "GSE"), "no rows"),
    ],
)
def test_mistakes(rotate, text, options, complaint):
    outcome = rotate(text, *options)
    assert (outcome.code, outcome.out) == (2, "")
    assert complaint in outcome.err


def test_the_table_is_not_overwritten(rotate, tmp_path):
    assert rotate(TABLE, "--to", "GSE", "--out", tmp_path / "table.csv").code == 2
    assert (tmp_path / "table.csv").read_text() == TABLE
