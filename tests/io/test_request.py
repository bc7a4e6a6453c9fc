"""The options of reading are declared once, and reach every route."""

import inspect
import re

import pytest

import pybayesrr as rr
from pybayesrr._cli import main
from pybayesrr._io.request import OPTIONS


@pytest.mark.parametrize("function", [rr.read, rr.batch])
def test_a_signature_spells_them_out(function):
    parameters = inspect.signature(function).parameters
    assert {name: parameters[name].default for name in OPTIONS} == {
        name: option.default for name, option in OPTIONS.items()
    }


def test_read_explains_each_and_refuses_any_other():
    assert set(re.findall(r"(?m)^(\w+) :", inspect.getdoc(rr.read))) == {"source", *OPTIONS}
    with pytest.raises(TypeError, match="no keyword 'colums'; those of read are columns"):
        rr.read("scan.csv", colums={})


@pytest.mark.parametrize("command", ["fit", "inspect", "batch"])
def test_each_is_an_option(command, capsys):
    main([command, "--help"])
    words = capsys.readouterr().out.split()
    assert [name for name in OPTIONS if f"--{name.replace('_', '-')}" not in words] == ["progress"]
