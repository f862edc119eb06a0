"""However a table was saved, it gives the same numbers, or a message that names the cause."""

import bz2
import gzip
import io
import lzma
import zipfile

import pandas as pd
import pyarrow as pa
import pytest

from grid._data import DataOptions, load
from grid._data.limits import MAX_BYTES
from grid._errors import UserError

CLEAN = "age,income,city,best offer\n34,1520.5,Zürich,café\n51,-0.25,Köln,books\n27,3,Zürich,books\n"
CONTEXTS = [[34, 1520.5, 1, 0], [51, -0.25, 0, 1], [27, 3, 1, 0]]
LOSSES = [[0, -1], [-1, 0], [-1, 0]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
FRAME = pd.read_csv(io.StringIO(CLEAN))


def zipped(*names):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, CLEAN)
    return content.getvalue()


VARIANTS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "cp1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace("best offer", "best_offer").replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "decimal commas": GERMAN,
    "thousands": CLEAN.replace("1520.5", '"1,520.5"'),
    "german thousands": GERMAN.replace("1520", "1.520"),
    "typeset minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "excel hint": "sep=;\n" + GERMAN,
    "title": "Offers, spring\n\n" + CLEAN,
    "padded title": "Offers,,,\n,,,\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "names": CLEAN.replace("best offer", " BEST_Offer "),
    "category case": CLEAN.replace("3,Zürich", "3,ZÜRICH"),
    "repeated header": CLEAN.replace("27,", "age,income,city,best offer\n27,"),
    "quoted": FRAME.to_csv(index=False, quoting=1),
    "row numbers": FRAME.to_csv(),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zip": zipped("offers.csv", "__MACOSX/._offers.csv"),
    "parquet": FRAME.to_parquet(),
    "parquet with index and categories": FRAME.astype({"city": "category"}).set_axis([7, 3, 5]).to_parquet(),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_variant_gives_the_clean_result(read, variant):
    data = read(VARIANTS[variant], labels="best offer")
    assert data.contexts.tolist() == CONTEXTS
    assert data.losses.tolist() == LOSSES
    assert list(data.arms) == ["books", "café"]


def test_hash_follows_the_numbers_and_not_the_file(tmp_path):
    def content_hash(text):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return load("t.csv", DataOptions(labels="best offer"), tmp_path)[1]

    assert content_hash(CLEAN) == content_hash(GERMAN) != content_hash(CLEAN.replace("34", "35"))


def test_folder_of_parquet_files(tmp_path):
    (tmp_path / "parts").mkdir()
    FRAME[:2].to_parquet(tmp_path / "parts" / "0.parquet")
    FRAME[2:].to_parquet(tmp_path / "parts" / "1.parquet")
    assert load("parts", DataOptions(labels="best offer"), tmp_path)[0].contexts.tolist() == CONTEXTS


def test_file_without_a_header(read):
    with pytest.raises(UserError, match="or to 0 for a file without"):
        read("1,5,a\n2,6,b\n", labels="y")
    assert read("1,5,a\n2,6,b\n", labels="column3", header=0).contexts.tolist() == [[1, 5], [2, 6]]


def test_other_code_pages_must_be_named(read):
    content = "x,y\n1,кошка\n2,собака\n".encode("cp1251")
    with pytest.raises(UserError, match=r"line 2: .*encoding ="):
        read(content, labels="y")
    assert list(read(content, labels="y", encoding="cp1251").arms) == ["кошка", "собака"]


@pytest.mark.parametrize(("value", "point", "comma"), [("1,234", 1234, 1.234), ("1.234", 1.234, 1234)])
def test_ambiguous_decimal_sign_must_be_named(read, value, point, comma):
    text = f"x;y\n7;a\n\n{value};b\n"
    with pytest.raises(UserError, match=rf"line 4, column 'x': '{value}' may be .* decimal ="):
        read(text, labels="y")
    assert read(text, labels="y", decimal=".").contexts[1, 0] == point
    assert read(text, labels="y", decimal=",").contexts[1, 0] == comma


def test_another_column_settles_the_decimal_sign(read):
    assert read("x;z;y\n1.234;0,5;a\n7;1;b\n", labels="y").contexts[0].tolist() == [1234, 0.5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("x,y\n", "no rows"),
        ("x,x,y\n1,2,a\n", "2 columns are named 'x'"),
        ("x,y\n1,a\n2,b\n1,5,a\n3,b\n", "line 4: '1,5,a' splits at ',' into 3"),
        ("x,y\n1,a\n2,b\nThe end\n", "line 4: 'The end' splits at ',' into 1"),
        ("x,y\nu,1\nv,2\nTotal,3\n", "line 4: 'Total,3' is a row of totals"),
        ("x,y\n1,é\n".encode() + b"2,\xe9\n", "line 3: .* not utf-8"),
        ('x,y\n1,a\n2,"b\n3,a\n4,b\n', "line 3: .* quote"),
        ('x,t,y\n1,"two\nlines",a\n2,t,b\nten,t,a\n', "line 5, column 'x': 'ten'"),
        ('[[1, "a"], [2, "b"]]', "JSON array without objects"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text table"),
        (VARIANTS["gzip"][:-12], "cut short"),
        (VARIANTS["parquet"][:-12], "not readable Parquet"),
        (zipped("a.csv", "b.csv"), "holds 2 files"),
        (zipped("[Content_Types].xml", "xl/workbook.xml"), "not a readable workbook"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_broken_file_is_refused_with_its_cause(read, content, message):
    with pytest.raises(UserError, match=f"table.csv: .*{message}"):
        read(content, labels="y")


def test_missing_file(tmp_path):
    with pytest.raises(UserError, match="there is no file"):
        load("absent.csv", DataOptions(labels="y"), tmp_path)


@pytest.mark.slow
def test_size_limits(read, tmp_path):
    with pytest.raises(UserError, match="10,001 columns; the limit is 10,000"):
        read(",".join(f"x{k}" for k in range(10_000)) + ",y\n" + "1," * 10_000 + "a\n", labels="y")
    with pytest.raises(UserError, match="limit is 20,000,000 values"):
        read("x,z,y\n" + "1,2,a\n" * 7_000_000, labels="y")
    with pytest.raises(UserError, match=r"an arm for each value of 'y'.* limit is 20,000,000 values"):
        read("x,y\n" + "".join(f"1,{k}\n" for k in range(5000)), labels="y")
    with pytest.raises(UserError, match="limit of 256 MiB"):
        read(gzip.compress(b"0" * 2**20) * 257, labels="y")
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(UserError, match="limit of 256 MiB"):
        load("huge.csv", DataOptions(labels="y"), tmp_path)
