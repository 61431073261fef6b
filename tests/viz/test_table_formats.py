import csv
import io
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

from posejax.errors import PosejaxError
from posejax.viz.tables import Table

TABLE = Table(
    "Errors", ["action", "80"], [["walk", 0.5], ["歩く", -12.345], ["run", None]], ["N"], 1
)


def test_text_aligns_numbers_and_wide_characters():
    lines = ["action     80", "-" * 13, "walk      0.5", "歩く    -12.3", "run         –"]
    assert TABLE.to_text().splitlines() == ["Errors", *lines, "N"]


def test_csv_keeps_numbers_and_disarms_formulas():
    assert TABLE.to_csv() == "action,80\nwalk,0.5\n歩く,-12.3\nrun,\n"
    cells = ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", "-1.5", 'a,"b"']
    _, row = csv.reader(io.StringIO(Table("", list("abcdefg"), [cells]).to_csv()))
    assert row == ["'=1+1", "'+A1", "'-A1", "'@SUM(A1)", "' =1", "-1.5", 'a,"b"']


def test_markdown_and_latex_escape_markup():
    table = Table("50%", ["a_b"], [["[x](y) | *z*\n<b>"], [r"\input{f} --g ±"]])
    assert r"| [x]\(y) \| \*z\* \<b\> |" in table.to_markdown()
    assert "| a_b " in table.to_markdown()
    assert r"\textbackslash{}input\{f\} -{}-g $\pm$ \\" in table.to_latex()
    assert r"\caption{50\%}" in table.to_latex()
    assert "\n{[}x{]}(y)" in table.to_latex()


@given(st.text("<>&\"'/ab;#é"))
def test_html_reads_back_as_the_same_text(text):
    page = ElementTree.fromstring(f"<a>{Table(text, [text], [[text]], [text]).to_html()}</a>")
    assert [page.findtext(f".//{tag}") for tag in ("caption", "th", "td", "p")] == [text] * 4


def test_a_ragged_row_is_refused():
    with pytest.raises(PosejaxError, match="Row 2"):
        Table("t", ["a"], [[1.0], [1.0, 2.0]])


def test_tables_import_without_matplotlib():
    code = "import sys, posejax.viz.tables; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
