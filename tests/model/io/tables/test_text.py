"""One table, saved in the ways that people and spreadsheets save it."""

import numpy as np
import pytest

from scfde.model.errors import InputError
from scfde.model.io.tables import read_table, text

CLEAN = "delay_ns,re,im\n0.0,1.5,-0.25\n0.75,-2.0,0.5\n1.5,0.125,3.0\n"
VALUES = [[0, 1.5, -0.25], [0.75, -2, 0.5], [1.5, 0.125, 3]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAME = {
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "bom": "\ufeff" + CLEAN,
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "cp1252": ("Büro, 20 °C\n" + CLEAN).encode("cp1252"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "quoted decimal commas": '"' + GERMAN.strip().replace(";", '","').replace("\n", '"\n"') + '"',
    "spaces": CLEAN.replace(",", "   "),
    "space after comma": CLEAN.replace(",", ", "),
    "sep line": "sep=;\n" + GERMAN,
    "title": "Channel sounding, room 2\n\n" + CLEAN,
    "details": "Points,3\nRate,8e9\nSpan,4,GHz\nOperator,\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n ,,\n"),
    "comments": "# made by hand\n" + CLEAN + "% the end\n",
    "analyser, saved again": f'"BEGIN CH1_DATA",\n{CLEAN},"END"\n',
    "analyser": f"!CSV A.01.01\n!Points, 3\n\nBEGIN CH1_DATA\n{CLEAN}END\n",
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "notes": CLEAN.replace("\n", ",see lab book\n"),
    "minus sign": CLEAN.replace("-", "−"),
    "exponents": CLEAN.replace("1.5", "15E-1"),
    "row numbers": ",delay_ns,re,im\n0,0.0,1.5,-0.25\n1,0.75,-2.0,0.5\n2,1.5,0.125,3.0\n",
    "units row": CLEAN.replace("delay_ns,re,im", "Delay,Re,Im\nns,V,V"),
    "capitals": CLEAN.replace("delay_ns,re,im", "DELAY (NS) ,RE,IM"),
}
REFUSED = {
    "": "is empty",
    "re,im\n": "no rows of numbers",
    CLEAN.replace("-2.0", "nan"): "line 3, column 2: 'nan'",
    CLEAN.replace("0.0,", "#DIV/0!,"): "line 2, column 1",
    "n/a,1.5\n0.5,2.5\n0.25,3.5\n": "line 1, column 1",
    "1.5,(2.5)\n0.5,(2.5)\n0.25,3.5\n": r"line 1, column 2: '\(2.5\)'",
    "1.5,2 mV\n0.5,3 mV\n": "line 1, column 2",
    CLEAN + "2.25,0.5": "line 5 has 2 cell",
    CLEAN + "2.25,0.5,1.0,1.0": "line 5 has 4 cell",
    "0,5;1.234\n0,25;12.500\n": "decimals or thousands",
    "1,234\t7\n12,500\t9\n": "decimals or thousands",
    "i;q\n-841;564\n-2.318;1.666\n12;-977\n": "'-2.318' may mark decimals or thousands",
    "i;q\n-841;564\n-2,318;1,666\n12;-977\n": "decimals or thousands",
    "-841\t564\n−2.318\t66\n": "decimals or thousands",
    "delay_ps,gain\n0,9\n1.200,5\n": "decimals or thousands",
    "-841;564\n" * 500 + "-2.318;1\n12;-977\n": "decimals or thousands",
    "0,05,1,5\n-0,25,2,75\n": "both between cells and in numbers",
    "1,2\n\x01\x02\x03": "is binary",
    "PK\x03\x04": "save the sheet as CSV",
}


def table(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path)


@pytest.mark.parametrize("name", SAME)
def test_every_spelling_gives_the_same_table(tmp_path, name):
    read = table(tmp_path, SAME[name])
    np.testing.assert_array_equal(read.values, VALUES)
    assert [read.find({word}) for word in ("delay", "ns", "re", "im")] == [[0], [0], [1], [2]]


@pytest.mark.parametrize(
    "cell",
    ["1.5-2j", "1.5-2i", "1.5 - 2i", "(1.5-2j)", "1,5-2,0i", "1.5+-2i", "1.5 - 2*I", "1.5-2im"],
)
def test_complex_numbers(tmp_path, cell):
    np.testing.assert_array_equal(table(tmp_path, f"{cell}\n" * 3).values, [[1.5 - 2j]] * 3)


def test_one_column_with_decimal_commas_is_told_from_two_of_integers(tmp_path):
    assert table(tmp_path, "1,5\n0,05\n-0,25\n").values.tolist() == [[1.5], [0.05], [-0.25]]
    assert table(tmp_path, "1,5\n0,-5\n-3,25\n").values.tolist() == [[1, 5], [0, -5], [-3, 25]]


@pytest.mark.parametrize("content", ["0,1\n2.125,1", "0;1\n2,125;1", "0.000 1.000\n2.125 1.000"])
def test_three_decimals_alone_are_no_cause_for_doubt(tmp_path, content):
    assert table(tmp_path, content).values.tolist() == [[0, 1], [2.125, 1]]


@pytest.mark.parametrize("content", REFUSED, ids=range(len(REFUSED)))
def test_a_doubtful_table_is_refused_with_its_cause(tmp_path, content):
    with pytest.raises(InputError, match=REFUSED[content]):
        table(tmp_path, content)


def test_a_long_table_comes_in_parts_and_keeps_its_line_numbers(tmp_path):
    rows = [f"{n}.5,-1.0" for n in range(1000)]
    assert table(tmp_path, "\n".join(rows)).values[:, 0].tolist() == [n + 0.5 for n in range(1000)]
    assert len(list(text.table_parts(tmp_path / "table.csv"))) > 1
    with pytest.raises(InputError, match="line 1001, column 2"):
        table(tmp_path, "\n".join([*rows, "1.0,inf"]))


def test_an_endless_line_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_LINE_CHARACTERS", 100)
    with pytest.raises(InputError, match="longer than the limit"):
        table(tmp_path, "1," * 100)
