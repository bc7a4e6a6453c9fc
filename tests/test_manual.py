"""The manual is complete, its examples print what it says, and its links lead somewhere."""

import contextlib
import doctest
import importlib
import io
import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest

import pybayesrr as rr
from pybayesrr._cli import main

ROOT = Path(__file__).parents[1]
README, DOCS = ROOT / "README.md", ROOT / "docs"
TUTORIAL = DOCS / "tutorial.md"
PAGES = [README, *sorted(DOCS.rglob("*.md"))]
FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```", re.DOTALL | re.MULTILINE)
NUMBER = r"\d+(?:\.\d+)?"


def name_of(path):
    return path.relative_to(ROOT).as_posix()


def text_of(page):
    return page.read_text(encoding="utf-8")


def fences(page):
    """Return the language and the text of each block, which may be indented in a list."""
    found = FENCE.findall(text_of(page))
    return [(kind, re.sub(f"(?m)^{indent}", "", text)) for indent, kind, text in found]


def blocks(page, language):
    return [text for kind, text in fences(page) if kind == language]


def prose_of(page):
    return FENCE.sub("", text_of(page))


def shell(line):
    """Run a command line without its first word, and return what it printed."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert not main(shlex.split(line))
    return printed.getvalue()


def python(code, names):
    """Run a block, check each `print(x)  # claim` in it, and return what it printed."""
    with contextlib.redirect_stdout(io.StringIO()) as out:
        exec(compile(code, "the manual", "exec"), names)
    printed = out.getvalue()
    for claim in re.findall(r"print\(.*\)  # (.*)", code):
        assert says(printed, f"... {claim} ..."), f"{claim!r} is not in {printed!r}"
    return printed


def says(printed, shown, slack=0.0, bars=1):
    """Whether the manual shows what was printed, but for spaces and where it has `...`.

    A decimal may be off by one in its last digit. With `slack`, any number may be off by that
    share, except that one with an error bar may be off by so many `bars`.
    """
    printed, shown = " ".join(printed.split()), " ".join(shown.split())
    numbers = re.findall(f"({NUMBER})(?=(?: ± ({NUMBER}))?)", shown)

    def close(found, number, error):
        decimals = len(number.partition(".")[2])
        allowed = 1.01 * 10.0**-decimals if decimals else 0
        if slack:
            allowed = max(allowed, bars * float(error) if error else slack * float(number))
        return abs(float(found) - float(number)) <= allowed

    # Each number of the manual stands for the printed ones that are close to it.
    seen = set(re.findall(NUMBER, printed))
    choices = ["|".join(re.escape(s) for s in seen if close(s, *number)) for number in numbers]
    words = [
        ".*".join(map(re.escape, re.split(r" ?\.\.\. ?", text))) for text in re.split(NUMBER, shown)
    ]
    holes = [rf"(?<!\d)(?<!\d\.)(?:{choice})(?!\.?\d)" for choice in choices]
    pattern = "".join(word + hole for word, hole in zip(words, [*holes, ""], strict=True))
    return all(choices) and bool(re.fullmatch(pattern, printed))


@pytest.fixture
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.mark.parametrize(
    ("shown", "slack", "same"),
    [
        ("site 3: 25.13 ± 0.39 µK, 831 shots", 0, True),
        ("site 3: 25.15 ± 0.39 µK, 831 shots", 0, False),
        ("site 3: 25.4 ± 0.38 µK, 800 shots", 0.1, True),
        ("site 3: 25.6 ± 0.39 µK, 831 shots", 0.1, False),
        ("site 3: 25.12 ± 0.39 mK, 831 shots", 0.1, False),
        ("site 3:\n...\n831 shots", 0, True),
        ("site 4: ...", 0.1, False),
        ("... 31 shots", 0, False),
        ("site 3:", 0, False),
    ],
)
def test_the_comparison_forgives_last_digits_and_no_more(shown, slack, same):
    assert says("site 3:  25.12 ± 0.39 µK, 831 shots\n", shown, slack) == same


@pytest.mark.usefixtures("_empty_folder")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python") and p != TUTORIAL], ids=name_of
)
def test_python_examples_print_what_they_say(page):
    names, code = {}, blocks(page, "python")
    printed = [python(block, names) for block in code]
    assert any(printed) == any("print(" in block for block in code)


@pytest.mark.usefixtures("_empty_folder")
def test_the_tutorial_prints_and_draws_what_it_shows():
    names, printed, bars = {}, "", 1
    for language, text in fences(TUTORIAL):
        if language == "text":
            assert says(printed, text, 0.1, bars), f"It shows:\n{text}\nBut it prints:\n{printed}"
            printed = ""
            continue
        assert not printed, "this output is not shown"
        bars = 3 if ".until(" in text else 1  # one other choice of time gives a run other data
        if language == "python":
            printed = python(text, names)
        elif language == "toml":
            Path("lab.toml").write_text(text, encoding="utf-8")
        elif text.startswith("pybayesrr "):
            printed = shell(text.removeprefix("pybayesrr "))
    assert not printed
    drawn = {path.name for path in Path().glob("*.png")}
    assert drawn == set(re.findall(r"figures/tutorial-(\w+\.png)", text_of(TUTORIAL)))


def test_the_readmes_first_command_finds_the_simulated_temperature(monkeypatch):
    monkeypatch.chdir(ROOT)
    install, _, line = blocks(README, "sh")[0].partition(" && pybayesrr")
    assert install == "pip install -e ."
    value, error = re.search(r"temperature +(\S+) ± (\S+)", shell(line)).groups()
    assert abs(float(value) - 15) < 2 * float(error)


@pytest.mark.usefixtures("_empty_folder")
@pytest.mark.parametrize(
    "path", [p for p in sorted(ROOT.glob("pybayesrr/**/*.py")) if ">>> " in text_of(p)], ids=name_of
)
def test_docstring_examples(path):
    name = name_of(path).removesuffix(".py").removesuffix("/__init__").replace("/", ".")
    options = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    failed, tried = doctest.testmod(importlib.import_module(name), optionflags=options)
    assert tried
    assert not failed


def test_the_documented_journal_resumes(tmp_path):
    path = tmp_path / "run.journal"
    path.write_text(blocks(DOCS / "reference/stored.md", "text")[0], encoding="utf-8")
    with rr.resume(path) as run:
        assert run.record == rr.Record([1e-5], [1])


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", prose_of(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", prose_of(target).lower(), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
            anchors += re.findall(r'<a id="(.*?)">', prose_of(target))
            assert anchor in anchors, f"{path}#{anchor}"


def test_every_page_is_in_the_sites_navigation():
    listed = re.findall(r"(?m)^ +- .*?(\S+\.md)$", text_of(ROOT / "mkdocs.yml"))
    assert {DOCS / name for name in listed} == set(PAGES) - {README}


def test_every_public_name_is_in_the_manual():
    """Each has a row in a page's summary, and its docstring on that page of the site."""
    described = set()
    for page in DOCS.glob("reference/api/*.md"):
        rows = re.findall(r"^\| `(\w+)` \|", text_of(page), re.MULTILINE)
        paths = re.findall(r"<!-- ::: pybayesrr\.(\S+)", text_of(page))
        described |= {path for path in paths if path.rpartition(".")[2] in rows}
    inner = {f"{part}.{name}" for part in ("kernels", "plot") for name in getattr(rr, part).__all__}
    assert described == {*rr.__all__, *inner} - {"kernels"}
    assert {*rr.__all__} <= set(re.findall(r"`(\w+)`", text_of(DOCS / "reference/index.md")))


def test_the_manual_names_every_flag():
    """Of the command line, and its guide names no other."""
    names = re.findall(r"^    (\w+)", shell("--help"), re.MULTILINE)
    find = re.compile(r"--[a-z][a-z-]+").findall
    flags = {*find("".join(shell(f"{name} --help") for name in names)), "--version"}
    assert set(find(text_of(DOCS / "guides/command-line.md"))) <= flags
    assert set(find(text_of(DOCS / "reference/options.md"))) == flags


@pytest.mark.parametrize("name", ["flags.md", "options.md"])
def test_the_tables_from_the_code_are_current(name):
    made = runpy.run_path(str(DOCS / "_scripts/tables.py"))["PAGES"][name]()
    assert text_of(DOCS / "reference" / name) == made, "run python docs/_scripts/tables.py"
