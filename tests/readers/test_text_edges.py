import gzip

import numpy as np
import pytest
from reading_helpers import seen_text

from daskdenoise import InputError
from daskdenoise.readers import limits
from daskdenoise.readers.tables import decoding, edges, text

NAN = np.nan
ROWS = "ann,bob,1.5\nann,cy,2\nbob,cy,3\ncy,di,4\n"
NAMES = ["ann", "bob", "cy", "di"]
VALUES = np.array([[0, 1.5, 2, NAN], [1.5, 0, 3, NAN], [2, 3, 0, 4], [NAN, NAN, 4, 0]])


def reshaped(template, header=""):
    rows = (line.split(",") for line in ROWS.splitlines())
    return header + "".join(template.format(*row, at=at) + "\n" for at, row in enumerate(rows))


@pytest.mark.parametrize(
    "content",
    [
        ROWS,
        "0,1,2\n" + ROWS,
        "V1,V2,V3\n" + ROWS,
        "#source,target,weight\n" + ROWS,
        "Measured,by us\nfrom,to,ms\n" + ROWS,
        reshaped("{2},{0},{1}", "weight,source,target\n"),
        reshaped("{2},{0},{1}"),
        reshaped("{at},{0},{1},{2}", ",a,b,rtt\n"),
        reshaped('"{at}" "{0}" "{1}" {2}', '"a" "b" "rtt"\n'),
        reshaped("{0},{1},Undirected,{at},,{2}", "Source,Target,Type,Id,Label,Weight\n"),
        reshaped("{0} {1} {{'weight': {2}}}"),
        reshaped("  {0}   {1}\t{2}"),
        reshaped("{0}\t{1}\t{2}").replace("bob\t", "bob\t\t"),
        reshaped("{0} {1} {2}").replace(".", ","),
        reshaped("{0} {1} {2}").replace("3\n", "3 # checked twice\n"),
        reshaped("{0} {1} {2}", "Pings of 2020\nsource target rtt\n"),
        reshaped("{0} {1} {2}", "4\n"),
    ],
)
def test_an_edge_list_needs_no_option(content):
    result = seen_text(content)
    result.check(VALUES, NAMES)
    assert result.warnings == []


@pytest.mark.parametrize(
    "header", ["", "source target\n", "# FromNodeId\tToNodeId\n", "u v\n", "gene1 gene2\n"]
)
@pytest.mark.parametrize("names", [NAMES, ["3", "007", "7", "4000000000"]])
def test_two_columns_count_one_each(header, names):
    rows = "{0} {1}\n{0} {2}\n{1} {2}\n{2} {3}\n".format(*names)
    result = seen_text(header + rows, similarity=True)
    result.check(VALUES > 0, names)
    assert result.warnings == []


def test_a_first_row_that_could_be_a_header_is_not_guessed():
    content = "cat,dog\n" + reshaped("{0},{1}")
    with pytest.raises(InputError, match=r"line 1, 'cat,dog'.*--header or --no-header"):
        seen_text(content, similarity=True)
    assert seen_text(content, header=True).names == NAMES
    assert seen_text(content, header=False).names == ["cat", "dog", *NAMES]


def test_names_from_the_vocabulary_of_headers_are_still_names():
    assert seen_text("from,to\nto,be\nbe,from\n", similarity=True).names == ["from", "to", "be"]


def test_columns_are_chosen_by_name_or_number():
    content = reshaped("{0},{1},0,{2}", "source,destination,min,avg\n")
    with pytest.raises(InputError, match=r"'min', 'avg'.*--columns"):
        seen_text(content)
    for columns in "source,destination,avg", "SOURCE, destination, 4", (1, 2, 4):
        result = seen_text(content, columns=columns)
        result.check(VALUES, NAMES)
        assert result.summary["columns"] == ["source", "destination", "avg"]
    seen_text("# " + content, columns="source,destination,avg").check(VALUES, NAMES)


def test_rows_of_a_wide_log_are_counted():
    content = "2B,410,AER,KZN,,0\r\n2B,410,ASF,KZN,Y,0\r\nS7,\\N,AER,KZN,,0\r\n"
    result = seen_text(content, columns="3,4", header=False, similarity=True)
    result.check([[0, 2, 0], [2, 0, 1], [0, 1, 0]], ["AER", "KZN", "ASF"])


def test_what_was_dropped_is_counted():
    header = "source,target,weight\n"
    result = seen_text(f"Title\n# note\n{header}{ROWS}{header}eve,eve,inf\nann,fay,NA\n,bob,3\n")
    assert result.names == [*NAMES, "eve", "fay"]
    assert result.summary["dropped"] == {
        "title rows": 1,
        "comment lines": 1,
        "repeated headers": 1,
        "self-pairs": 1,
        "missing values": 1,
        "rows that lack a name": 1,
    }
    assert "line 11" in result.warnings[0]


def test_a_hashtag_is_a_name_unless_it_could_hide_a_row():
    assert seen_text(ROWS + "#tag,ann,1\n").pair("#tag", "ann") == 1
    with pytest.raises(InputError, match="--comment"):
        seen_text(ROWS + "#ann,di,1\n")
    seen_text(ROWS + "#ann,di,1\n", comment="#").check(VALUES, NAMES)
    assert seen_text(ROWS + "#ann,di,1\n", comment="none").pair("#ann", "di") == 1


@pytest.mark.parametrize("twin", ["ANN", "ann.", '"ann "', "\uff41nn"])
def test_names_that_look_alike_stay_apart_with_a_warning(twin):
    result = seen_text(f"{ROWS}di,{twin},5\n")
    assert result.names == [*NAMES, twin.strip('"')]
    assert "look alike" in result.warnings[0]


def test_marks_that_could_group_thousands_are_not_guessed():
    for content in "a;b;1,234\nb;c;987\n", "a;b;1.234\nb;c;987\n":
        with pytest.raises(InputError, match=r"line 1, column 3: .*--decimal"):
            seen_text(content)
    assert seen_text("a;b;1,234\nb;c;987\n", decimal=".").pair("a", "b") == 1234
    assert seen_text("a;b;1,234\nb;c;9,87\n").pair("a", "b") == np.float32(1.234)
    assert seen_text("a;b;1.234\nb;c;9,87\n").pair("a", "b") == 1234


def test_more_spellings_of_missing_can_be_named():
    content = ROWS + "ann,di,-999.0\nbob,di,timeout\n"
    seen_text(content, missing="-999,timeout").check(VALUES, NAMES)


def test_a_lone_negative_code_is_left_out_with_a_warning():
    result = seen_text(ROWS + "ann,di,-1\n")
    assert np.isnan(result.pair("ann", "di")) and "--missing=-1" in result.warnings[0]
    assert seen_text(ROWS + "ann,di,-1\nbob,di,-0.2\n").warnings == []


def test_line_numbers_hold_across_blocks_batches_and_quoted_line_breaks(monkeypatch):
    monkeypatch.setattr(decoding, "BLOCK_CHARACTERS", 64)
    monkeypatch.setattr(edges, "BATCH_CELLS", 7)
    content = ROWS * 200 + '\n# note\n"two\nlines",ann,1\n'
    assert seen_text(content).pair("two\nlines", "ann") == 1
    with pytest.raises(InputError, match="line 805, column 3: 'fast'"):
        seen_text(content + "ann,bob,fast\n")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("ann,di,oops\n" + ROWS, {}, "line 1, column 3: 'oops' is not a number"),
        ("from,to,w\neve,fay,oops\n" + ROWS, {}, "line 2, column 3: 'oops'"),
        (ROWS + "ann,di,-inf\n", {}, "line 5, column 3: '-inf' is infinite"),
        (ROWS + "ann,di,2020-07-19\n", {}, "line 5, column 3: '2020-07-19'"),
        (ROWS + 'ann,di,"2,5"\n', {}, "line 5, column 3: '2,5' .* decimal mark"),
        (ROWS + "ann,di,2,5\n" + ROWS, {}, "line 5: 'ann,di,2,5' has 4 cells"),
        ("from,to,w\n" + reshaped("{0},{1},{at},5"), {}, "line 2: .* has 4 cells"),
        (ROWS + "ann;di;2\n" + ROWS, {}, "line 5: 'ann;di;2' has 1 of"),
        ((ROWS + "ann,2\n" + ROWS).replace(",", " "), {}, "line 5: 'ann 2' has 2 of"),
        (ROWS + '"ann,di,2\n' + ROWS, {}, "line 5: a quote is not closed"),
        (reshaped("{0},{1},{2} apples"), {}, "column 3 is not numeric"),
        (ROWS + "a\0,b,1\n", {}, "line 5 holds a zero byte"),
        (ROWS, {"columns": "0,1,2"}, "no column '0'.*from 1 to 3"),
        (ROWS, {"columns": "1,1"}, "twice"),
        ("a,b,c\n" + ROWS, {"columns": "a,b,d"}, "no column 'd'. The columns are 'a', 'b', 'c'"),
        ("source,target,weight\n", {}, "no rows"),
        ("1\n2\n3\n", {}, "no row has two cells"),
        ("\n# nothing\n", {}, "empty"),
        ('{"nodes": []}', {}, "JSON"),
        (gzip.compress(ROWS.encode() * 99, mtime=0)[:-12], {}, "cannot be read"),
    ],
)
def test_a_faulty_list_is_refused_with_the_place(content, options, message):
    with pytest.raises(InputError, match=message):
        seen_text(content, **options)


@pytest.mark.parametrize(
    ("module", "limits_set", "content", "message"),
    [
        (limits, {"MAX_VERTICES": 3}, ROWS, "limit for a graph is 3"),
        (decoding, {"MAX_LINE": 99, "BLOCK_CHARACTERS": 50}, ROWS + "a," * 99, "line 5 is longer"),
        (text, {"MAX_EMPTY_LINES": 5}, ROWS + "\n" * 2**21 + ROWS, "lines in a row hold no data"),
        (text, {}, ROWS + "a" * (limits.MAX_FIELD + 1) + ",b,1\n", "line 5: a cell is longer"),
        (
            limits,
            {"FREE_UNPACKED": 999, "MAX_UNPACK_RATIO": 10},
            gzip.compress(ROWS.encode() * 9999, mtime=0),
            "unpack to more than",
        ),
    ],
    ids=["vertices", "line", "empty lines", "field", "unpacked"],
)
def test_each_limit_is_enforced(monkeypatch, module, limits_set, content, message):
    for name, value in limits_set.items():
        monkeypatch.setattr(module, name, value)
    with pytest.raises(InputError, match=message):
        seen_text(content)
