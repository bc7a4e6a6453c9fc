"""Reports as text and as HTML."""

from xml.etree import ElementTree

from hypothesis import given
from hypothesis import strategies as st

from pybayesrr._base.blocks import Doubts, Paragraph, Table, as_html, as_text


def test_text_lines_up_and_leaves_out_what_is_empty():
    table = Table(("site", "shots", "flags"), [("A", "7", "drift"), ("B12", "1200")], right=[1])
    assert as_text({"a": "1\n2"}, {}, table, Table(("x",), []), "", {"b": "3"}).splitlines() == [
        "a                 1",
        "                  2",
        "",
        "site   shots   flags",
        "A          7   drift",
        "B12     1200",
        "",
        "b                 3",
    ]


def test_what_follows_from_a_cause_is_set_under_it():
    doubts = Doubts({"torn-line": "Cut.", "misfit": "Poor.", "unused-column": "Name it."})
    assert as_text(doubts).split("\n\n") == [
        "[unused-column] Name it.",
        "    [misfit] May follow from unused-column. If not: Poor.",
        "[torn-line] Cut.",
    ]


@given(st.text("<>&\"'b/ µ;", min_size=1))
def test_text_stays_text_in_html(text):
    blocks = {text: text}, Table([text], [[text]]), Paragraph(text), text, Doubts({text: text})
    page = ElementTree.fromstring(as_html(text, *blocks))
    assert list(page.itertext()) == [text] * 7 + [f"⚠ {text}", text]
