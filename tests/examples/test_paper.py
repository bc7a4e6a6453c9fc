"""The reproduction of the paper, in its quick mode, and the README's figure."""

import ast
import contextlib
import io
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import pybayesrr as rr

imread = pytest.importorskip("matplotlib.image").imread

EXAMPLES = Path(__file__).parents[2] / "examples"
SCRIPTS = [*sorted((EXAMPLES / "paper").glob("*.py")), EXAMPLES / "overview.py"]


def run(script, *arguments):
    """Run a script as Python would, and return its names and what it printed."""
    with pytest.MonkeyPatch.context() as patch, contextlib.redirect_stdout(io.StringIO()) as out:
        patch.syspath_prepend(EXAMPLES / "paper")
        patch.setattr(sys, "argv", [script, *map(str, arguments)])
        try:
            return runpy.run_path(str(EXAMPLES / script), run_name="__main__"), out.getvalue()
        finally:
            for path in SCRIPTS:  # their names are too common to leave behind
                if getattr(sys.modules.get(path.stem), "__file__", None) == str(path):
                    del sys.modules[path.stem]


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper") / "new"
    return folder, run("paper", "--quick", "--workers", 1, "--output", folder)[1]


@pytest.fixture
def ours(quick):
    """Look up the numbers in our column of the table."""
    rows = [re.split(r"\s{2,}", line) for line in quick[1].splitlines()]
    table = {(row[0], row[1]): row[-1] for row in rows if len(row) > 2}
    return lambda *key: [float(number) for number in re.findall(r"-?[\d.]+", table[key])]


def test_every_figure_is_drawn_and_the_table_says_it_is_simulated(quick):
    folder, printed = quick
    files = sorted(folder.iterdir())
    names = [file.name.partition("-")[0] for file in files]
    assert names == ["appendix", *(f"fig{n}" for n in range(1, 7))]
    assert all(imread(file).std() > 0.05 for file in files)
    assert "simulated" in printed.splitlines()[0]
    assert "nan" not in printed


def test_the_a_priori_times_are_the_papers(ours):
    assert [ours(f"fig{n}", "a priori time")[0] for n in (1, 3, 5, 6)] == [14, 22, 42, 60]


@pytest.mark.parametrize(
    ("quantity", "variability", "coverage"),
    [  # from an independent calculation in plain NumPy, over 2000 runs or more
        ("λ known, fixed times", 0.025, 68),
        ("λ known, a priori", 0.0125, 68),
        ("λ known, adaptive", 0.013, 68),
        ("λ from calibration, fixed times", 0.051, 52),
        ("λ from calibration, a priori", 0.033, 46),
        ("λ from calibration, adaptive", 0.035, 44),
        ("λ integrated out, fixed times", 0.043, 68),
        ("λ integrated out, adaptive", 0.028, 69),
    ],
)
def test_variability_and_coverage_are_right_within_sampling(ours, quantity, variability, coverage):
    value, error, covered, covered_error = ours("fig3", quantity)
    assert abs(value - variability) < 3 * error < 0.7 * variability
    assert abs(covered - coverage) < 3 * covered_error < 16


def test_the_papers_conclusions_hold(ours):
    assert ours("fig1", "one atom, adaptive")[0] < ours("fig1", "one atom, fixed times")[0]
    assert ours("fig4", "a priori below least squares, k > 350")[0] == pytest.approx(40, abs=20)
    nearest, farthest, every = (
        ours("fig5", f"error bar (68% range), {shots} shots")[0]
        for shots in ("the nearest 200", "the farthest 200", "all 350")
    )
    assert every < nearest < 1.15 * every < farthest
    assert ours("fig6", "λ known, adaptive below a priori")[0] > 20
    assert 18 <= ours("fig6", "last adaptive time, median (68% range)")[0] <= 26


def test_the_numbers_that_need_no_sampling(ours):
    assert ours("fig3", "Cramér–Rao bound, λ unknown") == [0.0257]
    fitted = ours("appendix", "formula fitted to a harmonic cloud at 40 µK, deep")
    assert fitted == pytest.approx([48.5], abs=0.2)


def test_the_onset_is_where_the_fitted_exponent_first_leaves_one():
    names = run("paper/scaling.py")[0]
    onset, k = names["onset"], names["SHOTS"]
    assert onset(k, 7 / k, 500) == 0
    assert onset(k, np.where(k < 200, 70, 7) / k, 500) == k[k < 200].max()
    assert onset(k, k**-1.03, 500) == k[k > 500].min()
    assert onset(k, k**-0.98, 500) == 0
    noisy = np.where(k == k[-1], 7.1, 7) / k
    assert (onset(k, noisy, k[-2]), onset(k, noisy, 500)) == (k[-2], 0)


def test_a_folder_that_cannot_be_made_is_refused_at_once(tmp_path, capsys):
    (tmp_path / "taken").touch()
    with pytest.raises(SystemExit, match="2"):
        run("paper", "--output", tmp_path / "taken")
    assert "taken" in capsys.readouterr().err


def test_the_overview_is_small_and_labelled_as_simulated(tmp_path):
    figure = run("overview.py", tmp_path / "overview.png")[0]["figure"]
    assert figure.texts[0].get_text().startswith("Simulated data")
    assert 10_000 < (tmp_path / "overview.png").stat().st_size < 120_000


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.name)
def test_only_the_public_interface_is_used(script):
    for node in ast.walk(ast.parse(script.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self":
            assert not node.attr.startswith("_")
        if isinstance(node, ast.ImportFrom) and node.module.startswith("pybayesrr"):
            assert node.module == "pybayesrr"
            assert {alias.name for alias in node.names} <= {"plot", *rr.__all__}
