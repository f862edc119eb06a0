"""Tables that look like something else, or that spell one thing in several ways."""

import datetime
import io

import openpyxl
import pandas as pd
import pytest

from grid._data import DataOptions, LogOptions, load
from grid._errors import UserError

LOG = "user,item,click\n" + "".join(f"u{k % 3},i{k % 4},{int(k % 5 == 0)}\n" for k in range(40))
ROWS = pd.DataFrame({"x": [k % 7 for k in range(150)], "y": list("ab") * 75})
DAYS = pd.date_range("2024-03-04 10:30", periods=150, freq="25h")


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def test_a_log_is_recognised(noted):
    for options in ({}, {"labels": "item"}):
        with pytest.raises(UserError, match='environment = "log", arms = "item" and rewards = "click"'):
            noted(LOG, **options)
    assert "looks like a log" in noted(LOG, labels="click")[1]
    assert len(noted(LOG, labels="item", ignore="click")[0].arms) == 4
    log, _ = noted(LOG, LogOptions, user_column="none")
    assert (log.arms, log.rewards.sum(), log.contexts.shape) == (("i0", "i1", "i2", "i3"), 8, (40, 3))


def test_a_log_keeps_only_what_was_known_before_the_choice(noted):
    frame = pd.DataFrame({"request_id": [k // 2 for k in range(60)], "item_id": [k % 3 for k in range(60)]})
    frame = frame.assign(clicked=[1, 0, 0, 0] * 15, slot=[1, 2] * 30, purchase=0, pscore=2 / 3)
    frame = frame.assign(age=frame.request_id % 4, price=frame.item_id * 1.5)
    log, notes = noted(frame.to_csv(), LogOptions, rewards="clicked")
    assert log.contexts.ravel().tolist() == [k % 4 for k in range(30)]
    assert all(f"'{name}' is left out" in notes for name in ("purchase", "price"))
    assert log.positions.tolist() == [0, 1] * 30
    assert "describes the item" in noted(frame.to_csv(), LogOptions, rewards="clicked", requests="none")[1]
    for changed, options, cause in [
        (frame, {}, "rewards could be 'clicked', 'purchase'"),
        (frame, {"rewards": "clicked", "features": "price"}, "cannot be a feature"),
        (frame.assign(pscore=0), {"rewards": "clicked"}, "line 2, column 'pscore'"),
        (pd.concat([frame, frame[:1]]), {"rewards": "clicked"}, "line 62.*shown twice"),
        (frame.drop(columns="item_id"), {}, "set arms to"),
    ]:
        with pytest.raises(UserError, match=cause):
            noted(changed.to_csv(), LogOptions, **options)


def test_long_ids_stay_apart(read):
    ids = [7301234567890123457, 7301234567890123456]
    frame = pd.DataFrame({"y": ids})
    for content in (frame.to_csv(), frame.to_parquet(), frame.astype(str).to_parquet()):
        assert read(content, labels="y").arms == tuple(map(str, sorted(ids)))
    for content in (
        frame.astype(float).to_parquet(),
        "y\n7.30123E+18\n1\n",
        workbook(a=[["y"], ids[:1], [1]]),
    ):
        with pytest.raises(UserError, match="lost digits"):
            read(content, labels="y")
    with pytest.raises(UserError, match="leading zeros"):
        read("y\n7\n007\n8\n", labels="y")


@pytest.mark.parametrize("sign", "|;,")
def test_several_labels_in_one_column(read, sign):
    text = f'x,y\n1,"a{sign}b"\n2,a\n3,"b{sign} a"\n4,\n'
    with pytest.raises(UserError, match=r"line 2.*label_separator"):
        read(text.removesuffix("4,\n"), labels="y")
    listed = pd.DataFrame({"x": [1, 2, 3, 4], "y": [["a", "b"], ["a"], ["b", "a"], []]}).to_parquet()
    for data in (read(text, labels="y", label_separator=sign), read(listed, labels="y")):
        assert (data.arms, data.losses.tolist()) == (("a", "b"), [[-1, -1], [-1, 0], [-1, -1], [0, 0]])


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("user_id", range(1000, 1150)),
        ("customerId", [f"c{k}" for k in range(150)]),
        ("token", [2**62 + k for k in range(150)]),
        ("comment", [f"text {k}" for k in range(150)]),
        ("when", DAYS),
        ("when", DAYS.date),
        *[
            ("when", DAYS.strftime(form))
            for form in ("%d.%m.%Y", "%m/%d/%y %I:%M %p", "%d %b %Y", "%H:%M:%S")
        ],
        ("when", DAYS.strftime("%Y-%m-%dT%H:%M:%SZ")),
        ("timestamp", [int(day.timestamp()) for day in DAYS]),
        ("order_date", range(45_000, 45_150)),
    ],
    ids=lambda value: str(value)[:12],
)
def test_ids_and_dates_are_left_out_in_every_spelling(noted, name, values):
    frame = ROWS.assign(**{name: list(values)})
    for content in (frame.to_csv(), frame.to_parquet()):
        data, notes = noted(content, labels="y")
        assert data.contexts.ravel().tolist() == ROWS.x.tolist()
        assert f"{name!r} is left out" in notes
    assert noted(content, labels="y", features=["x", name])[0].contexts.shape[1] > 1


def test_categories_are_the_same_in_every_spelling(read):
    codes = [k % 3 for k in range(150)]
    expected = read(ROWS.assign(store=[f"New {k}" for k in codes]).to_csv(), labels="y").contexts.tolist()
    spaces = [
        f"New{' ' if row % 2 else chr(0xA0)}{k}{chr(0x200B) * (row % 5 == 0)}" for row, k in enumerate(codes)
    ]
    for content in (
        ROWS.assign(store=spaces).to_csv(),
        ROWS.assign(store=pd.Categorical(codes)).to_parquet(),
        ROWS.assign(store_id=codes).to_csv(),
    ):
        assert read(content, labels="y").contexts.tolist() == expected


@pytest.mark.parametrize("first", [0, 1])
def test_a_column_in_only_some_files_is_kept_with_a_note(tmp_path, first):
    ROWS[:2].to_parquet(tmp_path / f"{first}.parquet")
    ROWS[:2].assign(x=[0.5, 1.5], z=3).to_parquet(tmp_path / f"{1 - first}.parquet")
    notes = []
    data, _ = load(".", DataOptions(labels="y"), tmp_path, notes)
    assert sorted(data.contexts.tolist()) == [[0, 3, 1], [0.5, 3, 0], [1, 3, 1], [1.5, 3, 0]]
    assert f"'z' is in only some files. In {first}.parquet" in notes[0]


def test_a_workbook_reads_as_its_csv_does(read):
    day = datetime.date(2024, 3, 4)
    rows = [
        ["Visits"],
        [],
        [None, "x", "new", "day", "y"],
        [None, 1.234, True, day, "a"],
        [None, None, False, day, "b"],
    ]
    expected = read("x,new,y\n1.234,1,a\n,0,b\n", labels="y")
    data = read(workbook(About=[["made by hand"]], Data=rows), labels="y")
    assert (data.contexts.tolist(), data.losses.tolist()) == (
        expected.contexts.tolist(),
        expected.losses.tolist(),
    )
    twice = workbook(May=rows, June=[*rows, rows[-1]])
    assert len(read(twice, labels="y", sheet="June").losses) == 3
    for content, options, cause in [
        (twice, {}, "Set sheet"),
        (twice, {"sheet": "July"}, "no sheet 'July'"),
        (twice.replace(b"sheet2.xml", b"sheetX.xml", 1), {}, "damaged"),
        (workbook(a=[*rows, [None, "#DIV/0!", True, day, "a"], rows[3]]), {}, "line 6, column 'x'"),
    ]:
        with pytest.raises(UserError, match=cause):
            read(content, labels="y", **options)


TABLE = [["x", "y_a", "y_b"], [0.5, 1, 0], [1.5, 0, 1]]
SHOWN = [["x", "item", "click"], [0.5, "a", 0], [1.5, "b", 1]]


@pytest.mark.parametrize(
    ("rows", "model", "options"), [(TABLE, DataOptions, {"labels": "y*"}), (SHOWN, LogOptions, {})]
)
def test_remarks_hidden_sheets_and_wide_titles_are_passed_over(noted, rows, model, options):
    titled = [["Yearly report", "Year to date", "yesterday"], *rows]
    remarks = {
        "Read me": [["column", "meaning"], *([name, "see the wiki"] for name in rows[0]), ["version", 2]]
    }
    hidden = openpyxl.load_workbook(io.BytesIO(workbook(Old=[*rows, rows[1]], Data=rows)))
    hidden["Old"].sheet_state = "veryHidden"
    hidden.save(with_hidden := io.BytesIO())
    for content, note in [
        (workbook(**remarks, Data=rows), "1 other is left out: 'Read me'"),
        (with_hidden.getvalue(), "1 other is left out: 'Old'"),
        (workbook(Data=titled), "1 line is above the header"),
        ("\n".join(",".join(map(str, row)) for row in titled), "1 line is above the header"),
    ]:
        data, notes = noted(content, model, **options)
        assert data.contexts.tolist() == [[0.5], [1.5]]
        assert note in notes


def test_a_number_in_a_workbook_stays_what_it_is_beside_decimal_commas(read):
    content = workbook(a=[["x", "z", "y"], [1.234, "0,5", "a"], [2.345, "1,5", "b"]])
    for options in ({}, {"decimal": ","}):
        assert read(content, labels="y", **options).contexts.tolist() == [[1.234, 0.5], [2.345, 1.5]]
