"""The text file of the sites' positions."""

import numpy as np
import pytest

import pybayesrr as rr
from pybayesrr._imaging.sites.text_file import read_positions, write_positions

PLACES = [[1.5, 2], [3, 40]]


@pytest.fixture
def read(tmp_path):
    def from_text(text):
        (tmp_path / "sites").write_bytes(text.encode())
        return read_positions(tmp_path / "sites").tolist()

    return from_text


@pytest.mark.parametrize(
    "text",
    [
        "\ufeffrow,column\r\n1.5,2\r\n\r\n3, 40 # dim\r\n",
        "Sites of 3 May\nx\ty\n2\t1.5\n40\t3",
        '"row";"col"\n1,5;2\n3;40;\n',
        "[[1.5 2.]\n [3e0 40]]",
        "# centres in pixels, as (x, y)\n2 1.5\n40 3",
        "x [px],y [px]\n2,1.5\n40,3",
        # A remark is no heading.
        "# row column\n# 2 columns by 1 row, taken on Monday\n1.5 2\n3 40",
        "# moved in x, but not in y\n# row column\n1.5 2\n3 40",
        "# 2 columns by 2 rows\n1.5 2\n3 40",
        "x y\n# the first row and column are dim\n2 1.5\n40 3",
        # More columns, as ImageJ, pandas and people write them.
        " ,X,Y\n1,2,1.5\n2,40,3\n",
        " \tArea\tMean\tX\tY\n1\t9\t70.1\t2\t1.5\n2\t9\t68.3\t40\t3\n",
        ",x,y\n0,2,1.5\n4,40,3\n",
        "site,row,column\n1,3,40\n0,1.5,2\n",
        "Site no.;x_px;y_px\n1;2;1,5\n2;40;3\n",
        "X,Y, \n2,1.5,1\n40,3,2\n",
        "name y x\nleft 1.5 2\nright 3 40",
        "0 1.5 2\n1 3 40",
    ],
)
def test_positions_as_people_write_them(text, read):
    assert read(text) == PLACES


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0 1 2", "line 1"),
        ("5 1 2\n9 3 4", "line 1.*heading"),
        ("1 2\n3", "line 2"),
        ("1 2\nx 4", "line 2"),
        ("row column\nn/a n/a\n3 4", "line 2"),
        ("#N/A,2\n3,4", "line 1"),
        ("# none", "no positions"),
        ("# moved in x, but not in y\n1 2", "line 1: it may mean"),
        ("# row column\n# x y\n1 2", "lines 1 and 2 disagree"),
        ("row,column,x,y\n0,0,5,6", "heading"),
        ("site,row\n0,5.5\n1,6.5", "line 1: this heading does not fit"),
        (",x,y\n0,5.5,\n1,6.5,", "line 1: this heading does not fit"),
        ("site,row,column\n0,1,2\n2,3,4", "lose their numbers"),
    ],
)
def test_bad_positions_are_named(text, words, read):
    with pytest.raises(rr.InputError, match=words):
        read(text)


def test_a_cut_file_is_refused_and_an_edited_one_is_not(read, tmp_path):
    write_positions(np.array(PLACES), tmp_path / "whole")
    text = (tmp_path / "whole").read_text()
    for length in range(len(text) - 1):
        with pytest.raises(rr.InputError, match=r"cut short|no positions"):
            read(text[:length])
    assert read(text.replace("1.5 2.0\n", "") + "7 8") == [[3, 40], [7, 8]]
