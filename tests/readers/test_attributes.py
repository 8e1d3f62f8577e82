import gzip

import pandas as pd
import pytest

import daskdenoise as dd
from daskdenoise.readers.attributes import read_attributes
from daskdenoise.report.colouring import display_names

LABELS = ["Zürich", "007", "NA", "=A1"]
PLAIN = "name,x,y\n007,1.5,2\nZürich,-3,4.25\n"


def read(tmp_path, content, labels=LABELS):
    (path := tmp_path / "a").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_attributes(path, labels, "align")


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.replace(",", "  "),
        PLAIN.encode("cp1252"),
        PLAIN.replace("ü", "u\u0308"),
        gzip.compress(PLAIN.encode()),
        f"Survey,,\n\n# By tape\n{PLAIN},,\n",
        PLAIN.partition("\n")[2],
        PLAIN.removeprefix("name,"),
        '"","name","x","y"\n"1","007",1.5,2\n"2","Zürich",-3,4.25\n',
    ],
)
def test_a_table_is_read_however_it_was_saved(tmp_path, content):
    table = read(tmp_path, content)
    assert (table.vertices.tolist(), len(table.header)) == ([1, 0], 2)
    assert table.numbers(range(2)).tolist() == [[1.5, 2], [-3, 4.25]]


def test_names_stay_text_and_words_may_end_in_numbers(tmp_path):
    table = read(tmp_path, "id,place\nNA,Gate no 1\n'=A1,Gate no 2\n007,Gate no 3\n")
    assert display_names(table) == {2: "Gate no 1", 3: "Gate no 2", 1: "Gate no 3"}


def test_numbers_are_names_wherever_pandas_keeps_them(tmp_path):
    frame, labels = pd.DataFrame({"id": [0, 1, 2], "title": list("abc")}), ["2", "0", "1"]
    named = frame[["title"]].rename_axis("id")
    for table in frame, frame.set_index("id"), named:
        table.to_parquet(tmp_path / "a")
        found = read_attributes(tmp_path / "a", labels, "vertices")
        assert display_names(found) == {1: "a", 2: "b", 0: "c"}
    assert display_names(read_attributes(named, labels, "vertices")) == {1: "a", 2: "b", 0: "c"}
    with pytest.raises(dd.InputError, match="set_index"):
        read_attributes(frame[::-1].reset_index(drop=True), sorted(labels), "vertices")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("name\n007\n", "holds no table"),
        (PLAIN + "NA,1,5,2\n", "line 4, 'NA,1,5,2', has more cells"),
        (PLAIN + "007,1,2\n", "line 4: '007' came before"),
        (PLAIN + "NA,1,inf\n", "is infinite.* Write a plain"),
        (PLAIN + "NA,1,far\n", "line 4, 'y': 'far' is not a number"),
        ('name,x,y\n007,"1,500",2\n', "decimal mark or a thousands mark. Write a plain"),
        (b"\x93NUMPY\x01\x00v\x00".ljust(128), "not CSV, TSV or Parquet"),
        (b"PAR1 cut short", "Parquet file cannot be read"),
    ],
)
def test_a_faulty_table_is_refused_with_its_place(tmp_path, content, message):
    with pytest.raises(dd.InputError, match=message) as caught:
        read(tmp_path, content).numbers(range(2))
    assert str(tmp_path / "a") in str(caught.value)
    assert " --" not in str(caught.value)
