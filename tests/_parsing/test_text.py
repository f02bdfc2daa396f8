"""The streaming readers of text, numbers and tables."""

import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import markovgraph as mg
from markovgraph._parsing import text as _text
from markovgraph._parsing.cells import format_row
from markovgraph._parsing.numbers import Notation
from markovgraph._parsing.table import Table
from tests.io.graphs import save


def rows_of(path):
    with Table(path, [["name"], ["rate"]]) as table:
        rows = [
            (line, name, rate, block.unterminated)
            for block in table
            for line, name, rate in zip(block.lines, block.text(0), block.numbers(1), strict=True)
        ]
    return rows, table


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("chunk", [7, 8, 9, 11, 1000])
def test_lines_do_not_depend_on_where_chunks_end(tmp_path, monkeypatch, encoding, chunk):
    monkeypatch.setattr(_text, "_CHUNK", chunk)
    path = save(tmp_path, "first\r\né€\r\r\nfour\nlast".encode(encoding))
    lines = ["first", "é€", "", "four", "last"]
    assert list(_text.read_lines(path)) == [(i, x, x == "last") for i, x in enumerate(lines, 1)]


def test_a_code_page_is_guessed_aloud_or_given(tmp_path):
    path = save(tmp_path, "a\nБ\n".encode("cp1251"))
    with pytest.warns(UserWarning, match="line 2.*encoding="):
        assert _text.read_text(path) == "a\nÁ\n"
    assert _text.read_text(path, encoding="cp1251") == "a\nБ\n"
    with pytest.raises(mg.MarkovGraphError, match="line 2: this is not ascii"):
        _text.read_text(path, encoding="ascii")
    with pytest.raises(mg.MarkovGraphError, match="no encoding 'zlib'"):
        _text.read_text(path, encoding="zlib")


@pytest.mark.parametrize(
    ("cell", "decimal", "value"),
    [
        ("1.0D-04", None, 1e-4),
        ("0.25-120", None, 0.25e-120),
        ("0.0-120", None, 0),
        ("0.0E-15", None, 0),
        ("−１.５", None, -1.5),
        ("0,125", None, 0.125),
        ("1,5d2", None, 150),
        ("1,234.5", None, 1234.5),
        ("1\u202f234,5", None, 1234.5),
        ("1/8", None, 0.125),
        ("1,234", ",", 1.234),
        ("1,234", ".", 1234),
        ("1.234", ",", 1234),
    ],
)
def test_numbers(cell, decimal, value):
    assert Notation.of([cell], "\t", decimal).numbers([cell], str).tolist() == [value]


@pytest.mark.parametrize("cell", ["nan", "-inf", "1e999", "1e-999", "0.1-999", "", "2*3", "1,2,3"])
def test_what_is_no_finite_double_is_refused(cell):
    with pytest.raises(mg.MarkovGraphError, match=r"^cell 1: "):
        Notation().numbers(["1", cell], "cell {}".format)


@pytest.mark.parametrize(
    ("end", "last", "cut"),
    [("b,2\n", [(4, "b", 2, False)], None), ("b,2", [(4, "b", 2, True)], None), ("b", [], 4)],
)
def test_the_caller_learns_of_a_last_line_that_may_be_cut_off(tmp_path, end, last, cut):
    rows, table = rows_of(save(tmp_path, "# version 1\nname,rate\na,1\n" + end))
    assert rows == [(3, "a", 1, False), *last]
    assert (table.cut_line, table.preamble) == (cut, ["# version 1"])


def test_rows_keep_their_line_numbers_across_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(_text, "_CHUNK", 50)
    parts = ["x,1\n" * 40, '"two\nlines",2\n', "\n# note\n,\n"]
    rows, _ = rows_of(save(tmp_path, "name,rate\n" + "".join(parts) * 60))
    one = [*((line, "x", 1) for line in range(2, 42)), (42, "two\nlines", 2)]
    assert rows == [(line + 45 * i, *rest, False) for i in range(60) for line, *rest in one]


def test_memory_does_not_grow_with_the_table(tmp_path, monkeypatch):
    monkeypatch.setattr(_text, "_CHUNK", 2**12)
    peaks = []
    for count in (5_000, 50_000):
        path = save(tmp_path, "name,rate\n" + "abc,1.5\n" * count)
        tracemalloc.start()
        with Table(path, [["rate"]]) as table:
            assert sum(block.numbers(1).sum() for block in table) == 1.5 * count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


@given(
    st.lists(st.text("=+-@'\"#%!/,;|\t\n 1.e(é\u0301a", max_size=5), min_size=1, max_size=4),
    st.floats(allow_nan=False, allow_infinity=False),
    st.sampled_from(",\t;"),
)
@settings(derandomize=True, deadline=None, max_examples=150)
def test_written_rows_read_back_and_start_no_formula(tmp_path_factory, names, rate, delimiter):
    lines = [format_row([name, rate], delimiter) for name in names]
    text = format_row(["name", "rate"], delimiter) + "".join(lines)
    rows, _ = rows_of(save(tmp_path_factory.getbasetemp(), text))
    assert [row[1:3] for row in rows] == [(name, rate) for name in names]
    assert not any(line.removeprefix('"').startswith(tuple("=+-@")) for line in lines)
