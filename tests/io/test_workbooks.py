"""Excel workbooks, which hold an edge table or a matrix."""

import sys
import zipfile

import pytest

import markovgraph as mg
from tests.io.graphs import rates, save

openpyxl = pytest.importorskip("openpyxl")
pytestmark = pytest.mark.filterwarnings("error")
HEADER, ROWS = ["From", "To", "k (1/s)"], [["a", "b", 1.234], ["b", "a", 1e-30]]
RATES = [tuple(row) for row in ROWS]


def workbook(folder, *rows, **sheets):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for title, content in sheets.items():
        sheet = book.create_sheet(title)
        for row in content:
            sheet.append(row)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def rewritten(path, part, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts[part]
    parts[part] = parts[part].replace(old, new)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize(
    "rows",
    [
        [HEADER, *ROWS],
        ROWS,
        [["Rates at 300 K"], [], *([None, None, *row] for row in [HEADER, *ROWS])],
        [[*HEADER, None, "T = 300"], ROWS[0], [], ["# checked"], [*ROWS[1], *[None] * 3, "note"]],
        [HEADER, ["a ", "b", "1,2340"], ["b", "a", "1D-30"]],
        [[None, "b", "a"], ["a", 1.234, 0], ["b", 0, 1e-30]],
        [["Rates"], [None, None, "a", "b"], [None, "a", 0, 1.234], [None, "b", 1e-30, 0]],
    ],
)
def test_sheets_as_people_lay_them_out(tmp_path, rows):
    assert rates(mg.read(workbook(tmp_path, *rows))) == RATES


def test_a_matrix_takes_its_options(tmp_path):
    path = workbook(tmp_path, [0, 1, 2], [90, 10, 0], [10, 60, 30], [0, 30, 30])
    graph = mg.read(path, kind="counts", time_step=2)
    assert mg.mean_first_passage_time(graph, [1]) == pytest.approx({0: 20, 1: 0, 2: 4})


def test_names_that_text_would_take_for_something_else(tmp_path):
    path = workbook(tmp_path, HEADER, ["#1", "a, b", 1], ["a, b", 7, 2], [7, "007", 3])
    assert list(mg.read(path).edges) == [("#1", "a, b"), ("a, b", 7), (7, "007")]


def test_the_sheet_is_found_or_named(tmp_path):
    assert rates(mg.read(workbook(tmp_path, ["Notes"], ["By me"], hops=[HEADER, *ROWS]))) == RATES
    path = workbook(tmp_path, HEADER, *ROWS, hot=[HEADER, ["a", "b", 9]])
    with pytest.warns(UserWarning, match="'Sheet' was read, and not 'hot'"):
        assert rates(mg.read(path)) == RATES
    assert rates(mg.read(path, sheet="hot")) == [("a", "b", 9)]
    with pytest.raises(mg.MarkovGraphError, match=r"no sheet 'cold'.*'hot'"):
        mg.read(path, sheet="cold")


def test_a_formula_gives_its_saved_value(tmp_path):
    path = workbook(tmp_path, HEADER, ["a", "b", "=1+1"])
    with pytest.raises(mg.MarkovGraphError, match=r"'=1\+1' in C2 has no saved value"):
        mg.read(path)
    with zipfile.ZipFile(path) as archive:
        after = archive.read("xl/worksheets/sheet1.xml").partition(b"</f>")[2]
    empty = b"</f>" + after.partition(b"</c>")[0]
    rewritten(path, "xl/worksheets/sheet1.xml", empty, b"</f><v>2</v>")
    assert rates(mg.read(path)) == [("a", "b", 2)]


def test_a_wrong_declared_size_loses_no_rows(tmp_path):
    path = workbook(tmp_path, HEADER, *ROWS)
    assert rates(mg.read(rewritten(path, "xl/worksheets/sheet1.xml", b"A1:C3", b"A1:C2"))) == RATES


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([HEADER, ["a", "b", "#DIV/0!"]], "sheet 'Sheet', row 2.*'#DIV/0!' is not a number"),
        ([HEADER, ROWS[0], ["#N/A", "b", 1]], "row 3: #N/A is a failed formula"),
        ([[None, "a", "b"], ["a", None, 1], ["b", 2]], "row 2: cell 2 is empty. Write 0"),
        ([], "no cells"),
    ],
)
def test_a_faulty_cell_is_named(tmp_path, rows, message):
    with pytest.raises(mg.MarkovGraphError, match=message):
        mg.read(workbook(tmp_path, *rows))


def test_limits(tmp_path):
    path = workbook(tmp_path, HEADER, *ROWS)
    for limit in {"max_bytes": path.stat().st_size}, {"max_depth": 2}, {"max_states": 1}:
        with pytest.raises(mg.TooLargeError, match=next(iter(limit))):
            mg.read(path, **limit)
    entity = b'<!DOCTYPE worksheet [<!ENTITY a "b">]><worksheet'
    with pytest.raises(mg.MarkovGraphError, match="DOCTYPE"):
        mg.read(rewritten(path, "xl/worksheets/sheet1.xml", b"<worksheet", entity))


def test_what_cannot_be_opened_is_refused_with_no_warning(tmp_path, monkeypatch):
    whole = workbook(tmp_path, HEADER, *ROWS)
    with pytest.raises(mg.MarkovGraphError, match="damaged"):
        mg.read(save(tmp_path, whole.read_bytes()[:2000], "cut.xlsx"))
    with pytest.raises(mg.MarkovGraphError, match=r"save it as \.xlsx"):
        mg.read(save(tmp_path, b"\xd0\xcf\x11\xe0" + bytes(500), "old.xls"))
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(mg.MarkovGraphError, match=r"markovgraph\[xlsx\]"):
        mg.read(whole)
