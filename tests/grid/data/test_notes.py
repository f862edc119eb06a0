"""Whatever a reader drops, merges or fills in, it says so and gives the count."""

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from grid._data import DataOptions, load

SPARSE = "@relation r\n@attribute x numeric\n@attribute y {a,b}\n@data\n"


@pytest.mark.parametrize(
    ("content", "rows", "note"),
    [
        ("x,y\n1,a\n2,b\n", 2, ""),
        ("Offers\nSpring\nx,y\n1,a\n2,b\n", 2, "2 lines are above the header on line 3, and left out."),
        ("x,y\n1,a\n\n,\n2,b\n\n", 2, "2 rows are blank, and left out."),
        ("x,y\n1,a\n\ufeffx,y\n2,b\nx,y\n", 2, "2 rows are a repeat of the header, and left out."),
        ("y\ny\nn\ny\n", 3, "2 rows are equal to the header, and kept"),
        (",y\n0,a\n1,b\n", 2, "its 2 values are left out as row numbers"),
        ("y\n10\n9\n10.0\n", 3, "'y' has 3 spellings, which are merged into 2"),
        ("c,y\nRed,a\nred,b\nblue,b\n", 3, "'c' has 3 spellings, which are merged into 2"),
        ("c,y\nyes,a\n1,b\nno,b\n", 3, "'c' has 3 spellings, which are merged into 2"),
        ("x,z,y\n1,,a\nNA,,b\n3,1,b\n", 3, "3 missing numbers are filled with the median"),
        (SPARSE + "{0 ?}\n{1 b}\n", 2, "1 missing value is read as 0."),
        (SPARSE + "1,a,{2}\n2,b,{1}\n", 2, "1 instance weight is left out"),
        ("3 2 2\n0 0:1\n\n1 1:1\n", 2, "1 row is without labels and features, and left out."),
        (
            pd.DataFrame({"y": ["a", "b", "a"]}, [7, 3, 5]).to_parquet(),
            3,
            "the index of its 3 rows is left out",
        ),
    ],
    ids=lambda value: str(value)[:24],
)
def test_the_note(noted, content, rows, note):
    data, notes = noted(content, **({} if content[:2] == "3 " else {"labels": "y"}))
    assert len(data.losses) == rows
    assert note in notes if note else not notes


def test_rows_of_items_that_are_no_arms_are_counted(noted, tmp_path):
    (tmp_path / "items.csv").write_text("name,price\na,1\nb,2\nc,3\n")
    assert "items.csv: 1 row is left out" in noted("y\na\nb\n", labels="y", arm_features="items.csv")[1]


def test_letters_of_two_alphabets_of_truth_are_categories(read):
    assert read("c,y\nT,a\nY,b\nN,b\n", labels="y").contexts.tolist() == [[1, 0, 0], [0, 1, 0], [0, 0, 1]]


def test_every_kind_of_frame_gives_the_cells_of_its_file(tmp_path):
    frame = pd.DataFrame({"x": [0.5, 1, 2], "c": pd.Categorical(["u", "v", "u"]), "y": ["007", "7", "7"]})
    frame.to_parquet(tmp_path / "file")
    options, notes, arrow = DataOptions(labels="y"), [], pa.Table.from_pandas(frame)
    for given in (frame, frame.set_axis([5, 1, 2]), arrow, pl.from_arrow(arrow), frame.rename_axis("visit")):
        assert load("frame", options, tmp_path, notes, given)[1] == load("file", options, tmp_path)[1]
    assert notes == ["frame: the index of its 3 rows is left out. To use it, make it a column with a name."]
