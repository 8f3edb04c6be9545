import random

import numpy as np
import openpyxl
import pytest

from fredi_jax import InputError, Traces
from fredi_jax._base import tables

SCORES = np.random.default_rng(0).integers(0, 101, (12, 11)) / 100
LABELS = [0, 1] * 6


def wide(label=str, first=1, title="exit_{}"):
    header = ["label", *(title.format(first + i) for i in range(11))]
    return [header, *([label(y), *map(str, row)] for y, row in zip(LABELS, SCORES, strict=True))]


def long(header, cells, first=1):
    rows = [
        list(map(str, cells(event, first + exit, SCORES[event, exit], LABELS[event])))
        for event, exit in np.ndindex(SCORES.shape)
    ]
    random.Random(0).shuffle(rows)
    return [header.split(","), *rows]


def text(rows, delimiter=",", end="\n"):
    return "".join(delimiter.join(row) + end for row in rows)


def with_column(title, cell, rows):
    return [[cell(i - 1) if i else title, *row] for i, row in enumerate(rows)]


def predicted(event, exit, score, label, names=(0, 1)):
    return event, exit, round(max(score, 1 - score), 2), names[int(score > 0.5)], names[label]


def read(tmp_path, content, critical=None):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return Traces.load(path, critical)


def assert_clean(traces):
    assert traces.scores.tolist() == SCORES.tolist()
    assert traces.labels.tolist() == LABELS


REAL = "Sample_ID,Exit,Confidence,Prediction,Label"
BY_TITLE = np.argsort(wide()[0])
SAVED = {
    "clean": text(wide()),
    "byte-order mark": text(wide()).encode("utf-8-sig"),
    "utf-16 with tabs": text(wide(), "\t", "\r\n").encode("utf-16"),
    "utf-16 without a mark": text(wide()).encode("utf-16-be"),
    "old mac line ends": text(wide(), end="\r"),
    "decimal commas": "sep=;\n" + text(wide(), ";").replace(".", ","),
    "quoted decimal commas": text([[f'"{c}"'.replace(".", ",") for c in r] for r in wide()]),
    "title and blank rows": 'Exit scores, run 2 (5" lens)\n\n' + text(wide(), end="\n,,\n\n"),
    "upper case and spaces": text(wide(title="Exit {}"), " , ").upper(),
    "pandas index": text(with_column("", str, wide())),
    "pandas index read back": text(with_column("Unnamed: 0", str, wide())),
    "R row names": text([wide()[0], *with_column("", str, wide())[1:]]),
    "exit_10 before exit_2": text([[row[i] for i in BY_TITLE] for row in wide()]),
    "exits from 0": text(wide(first=0)),
    "bare exit numbers": text(wide(first=0, title="{}")),
    "final exit": text(wide()).replace("exit_11", "exit_final"),
    "signed labels": text(wide(lambda y: str(2.0 * y - 1))),
    "boolean labels": text(wide(lambda y: str(bool(y)).upper())),
    "percentages": text(
        [wide()[0], *([r[0], *(f"{float(c):.0%}" for c in r[1:])] for r in wide()[1:])]
    ),
    "two files joined": text(wide()[:5] + wide()[:1] + wide()[5:]),
    "long": text(long("id,exit,score,label", lambda *cells: cells, first=0)),
    "long by file name": text(
        long("photo,exit,score,label", lambda e, *rest: (f"a{e}.jpg", *rest))
    ),
    "long with prediction": text(with_column("", str, long(REAL, predicted))),
    "long with P(critical)": text(long(REAL, lambda e, x, s, y: (e, x, s, int(s > 0.5), y))),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_table_as_people_save_it(tmp_path, name):
    assert_clean(read(tmp_path, SAVED[name]))


@pytest.mark.parametrize(
    ("encoding", "names"), [("cp1252", ("Vögel", "Bär")), ("cp1251", ("кошка", "собака"))]
)
def test_class_names_in_a_windows_code_page(tmp_path, encoding, names):
    rows = with_column("File name", "{}.jpg".format, wide(names.__getitem__))
    traces = read(tmp_path, text(rows).encode(encoding), critical=names[1].upper())
    assert_clean(traces)
    assert traces.names[3] == "3.jpg"


def test_named_predictions_and_either_class_as_critical(tmp_path):
    table = text(long(REAL, lambda *cells: predicted(*cells, names=("cat", "dog"))))
    assert_clean(read(tmp_path, table, "dog"))
    np.testing.assert_allclose(read(tmp_path, table, "cat").scores, 1 - SCORES)


def test_margins_and_macs_columns(tmp_path):
    rows = long("id,exit,margin,label,MACs", lambda e, x, s, y: (e, x, s, y, x * x))
    traces = read(tmp_path, text(rows))
    assert traces.margins.tolist() == SCORES.tolist()
    assert traces.macs.tolist() == [x * x for x in range(1, 12)]


def test_a_workbook_with_a_cover_sheet_and_an_offset_table(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    page = book.create_sheet()
    for row in [
        ["Scores"],
        [],
        wide()[0],
        *([bool(y), *s] for y, s in zip(LABELS, SCORES, strict=True)),
    ]:
        page.append([None, *row])
    book.save(tmp_path / "table.xlsx")
    assert_clean(Traces.load(tmp_path / "table.xlsx"))


LONG = "id,exit,score,label\na,1,0.1,0\na,2,0.2,0\nb,1,0.8,1\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("label,exit_1\ncat,0.1\ndog,0.9", "row 2, column 'label'.*'cat'.*--critical"),
        ("label,exit_1\n1,0.1\n2,0.9", "row 3.*'2'.*--critical"),
        ("Title\n\nlabel,exit_1\n0,0.1\n1,", "row 5, column 'exit_1' is empty"),
        ("label,exit_1,exit_2\n0,0.1,0.2\n1,0.3", "row 3, column 'exit_2' is empty"),
        ("label,exit_1\n0,NaN\n1,0.9", "row 2.*'NaN' is not a number"),
        ("label,margin_1\n0,-1 2\n1,3", "row 2.*'-1 2' is not a number"),
        ("label,exit_1\n0,0.1\n1,3.2", r"row 3.*outside \[0, 1\]. Logits"),
        ("label,exit_1\n0,0.1\n1,0,9", "row 3 has 3 cells"),
        ("label,exit_1\n0,0,1\n1,0,9", "row 3|row 2"),
        ("label,exit_1,exit_3\n0,0.1,0.2\n1,0.3,0.4", "has no exit 2"),
        ("label,exit_1,Exit 1\n0,0.1,0.2\n1,0.3,0.4", "has exit 1 twice"),
        ("label,exit_1\n", "no rows"),
        ("0,0.1\n1,0.9", "no header row"),
        (b"\x89PNG\0\0\0\1\0", "not text"),
        (LONG, "row 4: event 'b' has no row for exit 2"),
        (LONG + "b,1,0.9,1", "row 5: event 'b' repeats the exit of row 4"),
        (LONG + "b,2,0.9,0", "row 5: event 'b' has another label"),
        ("id,exit,confidence,label\na,1,0.9,0\nb,1,0.8,1", "Add a prediction column"),
    ],
)
def test_errors_name_the_row_and_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=f"table.csv: .*(?:{message})"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,1,.9,0,cat\nb,1,.8,1,dog", "'0' is none of the labels"),
        ("a,1,.9,cat,cat\nb,1,.8,fox,fox", "no event has the critical label 'dog'"),
    ],
)
def test_predictions_that_give_no_score_are_refused(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, f"{REAL}\n{rows}", "dog")


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_CELLS"])
def test_size_limits(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(tables, limit, 100)
    with pytest.raises(InputError, match="limit"):
        read(tmp_path, text(wide()))


@pytest.mark.parametrize(("point", "comma"), [".,", ",."])
def test_costs_and_times_may_group_their_thousands(tmp_path, point, comma):
    rows = ["a;1;0.25;0;12,500;950", "a;2;0.125;0;1,480,000;950"]
    rows += ["b;1;0.75;1;12,500;1,200", "b;2;0.875;1;1,480,000;1,200"]
    body = "\n".join(rows).translate({ord("."): point, ord(","): comma})
    traces = read(tmp_path, f"id;exit;score;label;macs;time\n{body}")
    assert traces.macs.tolist() == [12_500, 1_480_000]
    assert Traces.load(tmp_path / "table.csv", time_column="time").times.tolist() == [950, 1200]


def test_a_margin_has_no_thousands(tmp_path):
    traces = read(tmp_path, "label;margin_1\n0;-1,386\n1;2,197")
    assert traces.margins.tolist() == [[-1.386], [2.197]]


def test_a_missing_label_is_not_silently_normal(tmp_path, caplog):
    traces = read(tmp_path, "label,exit_1\nred\xa0deer,.9\nred deer,.8\nNaN,.7\nfox,.1", "red deer")
    assert traces.labels.tolist() == [1, 1, 0, 0]
    assert "The label 'nan' counts as normal" in caplog.text


def test_a_stray_nul_does_not_make_a_table_utf_16(tmp_path):
    with pytest.raises(InputError, match="not text"):
        read(tmp_path, "label,exit_1\n0\0,0.1\n1,0.9\n")
