"""The catalogue of flags, and findings."""

import ast
import importlib
import inspect
import pickle
import pkgutil
import string
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pybayesrr
from pybayesrr._base import findings
from pybayesrr._base.findings import FLAGS, Finding
from pybayesrr._base.findings.finding import all_words

some_flags = st.sets(st.sampled_from(list(FLAGS)))


def facts_in(words):
    """Return the facts that some words need, and those that they can take."""
    if isinstance(words, str):
        fields = [field for _, field, _, _ in string.Formatter().parse(words) if field]
        return {field.partition("[")[0].partition(".")[0] for field in fields}, None
    parameters = inspect.signature(words).parameters.values()
    named = [each for each in parameters if each.kind != each.VAR_KEYWORD]
    needed = {each.name for each in named if each.default is each.empty}
    return needed, {each.name for each in named} if len(named) == len(parameters) else None


def test_every_finding_in_the_source_has_words_that_fit_its_facts():
    # Words are looked up only when shown, so a slip in a rare finding would otherwise hide.
    for path in Path(pybayesrr.__file__).parent.rglob("*.py"):
        source = path.read_text("utf-8")
        for node in ast.walk(ast.parse(source)) if "Finding(" in source else ():
            match node:
                case ast.Call(ast.Name("Finding"), [ast.Constant(key)], keywords):
                    needed, taken = facts_in(all_words()[key])
                    facts = {keyword.arg for keyword in keywords}
                    assert None in facts or needed <= facts <= (taken or facts), (path.name, key)


def test_words_belong_to_a_flag_and_to_one_module():
    modules = pkgutil.iter_modules(findings.__path__, f"{findings.__name__}.")
    keys = Counter(
        key for each in modules for key in getattr(importlib.import_module(each.name), "WORDS", ())
    )
    assert [key for key, count in keys.items() if count > 1] == []
    assert {key.partition("/")[0] for key in keys} <= FLAGS.keys()


def test_a_cause_comes_before_what_it_explains():
    for name, flag in FLAGS.items():
        assert findings.ranked([*flag.explains, name])[0] == name
        assert set(flag.explains) <= FLAGS.keys()


def test_a_chain_of_causes_leads_to_its_first():
    assert findings.causes(["misfit", "floor", "unused-column", "torn-line", "made-up"]) == {
        "misfit": "unused-column",
        "floor": "unused-column",
    }


@given(st.lists(some_flags, max_size=6))
def test_flags_come_back_from_their_bits(groups):
    masks = {flag: np.array([flag in group for group in groups], bool) for flag in FLAGS}
    bits = findings.bits_where(masks, len(groups))
    assert bits.tolist() == [findings.bits_of(group) for group in groups]
    assert findings.flags_of_each(bits).tolist() == [findings.ranked(group) for group in groups]
    assert {flag: at.tolist() for flag, at in findings.raising(bits).items()} == {
        flag: np.flatnonzero(mask).tolist() for flag, mask in masks.items() if mask.any()
    }


@pytest.fixture
def words(monkeypatch):
    monkeypatch.setitem(all_words(), "missing-rows/tried", "{count} rows were left out.")


@pytest.mark.usefixtures("words")
def test_findings_are_joined_pickled_and_compared():
    two, three = (Finding("missing-rows/tried", count=count) for count in (2, 3))
    both = two.found_in("a.csv").along_with(three)
    assert str(both) == "a.csv: 2 rows were left out. 3 rows were left out."
    assert pickle.loads(pickle.dumps(both)) == both
    assert two.along_with(two) == two != three
    assert Finding.stored("missing-rows", str(two)) == two != Finding.stored("misfit", str(two))
