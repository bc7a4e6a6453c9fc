"""The examples in the README and the manual run, and their links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

import pybayesrr as rr
from pybayesrr._cli import main

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = [README, *sorted(ROOT.glob("docs/*.md"))]


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text_of(page), re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_print_what_they_say(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(blocks(page, "python"))
    exec(compile(code, page.name, "exec"), {})
    printed = capsys.readouterr().out
    assert bool(printed) == ("print(" in code)
    assert all(claim in printed for claim in re.findall(r"print\(.*\)  # (.*)", code))


def test_the_readmes_first_command_finds_the_simulated_temperature(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    assert not main(shlex.split(blocks(README, "sh")[0].partition("&& pybayesrr")[2]))
    value, error = re.search(r"temperature +(\S+) ± (\S+)", capsys.readouterr().out).groups()
    assert abs(float(value) - 15) < 2 * float(error)


def test_the_documented_journal_resumes(tmp_path):
    path = tmp_path / "run.journal"
    path.write_text(blocks(ROOT / "docs/running.md", "text")[0])
    with rr.resume(path) as run:
        assert run.record == rr.Record([1e-5], [1])


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", text_of(target).lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def test_every_public_name_is_in_the_manual():
    words = set(re.findall(r"\w+", text_of(ROOT / "docs/interface.md")))
    assert {*rr.__all__, *rr.kernels.__all__, *rr.plot.__all__} <= words
