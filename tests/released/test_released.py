"""The two promises: a release's interface stays, and what it stored opens and can be carried on.

Each folder here was written by the release that it is named after. Never write one again.
"""

import functools
import inspect
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import pybayesrr as rr
from pybayesrr._cli import main

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
BATCH = "record.csv record.tsv --species Rb87 --depth 700uK --waist 1.1um --single-atom"


def stored(pattern):
    paths = [path for release in RELEASES for path in sorted(release.glob(pattern))]
    assert paths
    return pytest.mark.parametrize("path", paths, ids=lambda p: f"{p.parent.name}/{p.name}")


def load(path):
    return json.loads(path.read_text(encoding="utf-8"))


def expected(path):
    return load(path.with_name("expected.json"))[path.name]


@stored("interface.json")
def test_every_name_and_argument_is_still_there(path):
    for name, old in load(path)["names"].items():
        *parents, last = name.split(".")[1:]
        owner = functools.reduce(getattr, parents, rr)
        assert hasattr(owner, last) or last in owner.__dataclass_fields__, name
        if not old:
            continue
        parameters = inspect.signature(getattr(owner, last)).parameters.items()
        now = {argument: value for argument, value in parameters if argument[0] != "_"}
        for place, (argument, kind, required) in enumerate(old):
            assert now[argument].kind.name == kind, (name, argument)
            assert kind != "POSITIONAL_OR_KEYWORD" or list(now)[place] == argument, (name, argument)
            optional = now[argument].default is not inspect.Parameter.empty
            assert optional or required or kind.startswith("VAR"), (name, argument)
        for new in now.keys() - {argument for argument, *_ in old}:
            optional = now[new].default is not inspect.Parameter.empty
            assert optional or now[new].kind.name.startswith("VAR"), new


@stored("interface.json")
def test_every_flag_is_still_there(path, capsys):
    for command, flags in load(path)["flags"].items():
        assert main([command, "--help"]) == 0
        assert set(flags) <= set(re.findall(r"--[a-z-]+", capsys.readouterr().out)), command


@stored("record.*")
def test_a_record_opens_whole(path):
    record = rr.read(path)
    assert {name: list(getattr(record, name)) for name in expected(path)} == expected(path)


@stored("sites.*")
def test_a_record_of_an_array_opens_whole(path):
    record = rr.read(path)
    for name, values in expected(path).items():
        np.testing.assert_equal(list(getattr(record, name)), values, name)
    assert len(set(record.calibrations)) == len(record.sites)


@stored("positions.txt")
def test_a_site_map_opens_whole(path):
    frames = np.random.default_rng(0).poisson(100, (20, 14, 28))
    np.testing.assert_equal(rr.SiteMap.fit(frames, positions=path).positions, np.loadtxt(path))


@stored("*.journal")
def test_a_journal_opens_and_is_carried_on(path, tmp_path):
    copy, right = shutil.copy(path, tmp_path), expected(path)
    assert rr.read(copy).atoms.sum() == right["atoms"]
    with rr.resume(copy) as run:
        assert (len(run.record), run.record.atoms.sum()) == (right["rows"], right["atoms"])
        # Each release's ballistic table is good to 1e-3, so two of them agree to twice that.
        table = 2e-3 * (run.model.recapture != "analytic")
        assert run.estimate().temperature == pytest.approx(right["temperature"], rel=table or 1e-6)
        assert run.estimate().error == pytest.approx(right["error"], rel=table or 1e-4)
        assert run.ask() == right["next_time"]
        run.tell(run.ask(), [1, 0, 1] if isinstance(run, rr.TweezerArray) else 1)
    assert Path(copy).read_bytes().startswith(path.read_bytes())
    with rr.resume(copy) as again:
        assert again.record == run.record
        assert len(again.record) == right["rows"] + 1


@stored("batch.*")
def test_a_batch_output_is_carried_on(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(path.parent, tmp_path / "copy"))
    assert main(["batch", *BATCH.split(), "--output", path.name]) == 0
    assert "of which 0 are new" in capsys.readouterr().out
    assert Path(path.name).read_bytes() == path.read_bytes()
    assert main(["batch", "record.npz", *BATCH.split(), "--output", path.name]) == 0
    assert f"3 in {path.name}, of which 1 is new" in capsys.readouterr().out
    assert Path(path.name).read_bytes().startswith(path.read_bytes())


def test_a_batch_output_from_rounded_photon_counts_is_carried_on(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name("087dd64-photons"), tmp_path / "a"))
    stored = Path("batch.csv").read_bytes()
    shutil.copy("pairs.csv", "more.csv")
    command = (
        "batch pairs.csv more.csv --species Rb87 --waist 1.1um --single-atom --output batch.csv"
    )
    command += " --calibration pairs.csv --calibration-column photons_before --depth"
    assert main([*command.split(), "800uK"]) == 2
    assert Path("batch.csv").read_bytes() == stored
    for new in ("1 is", "0 are"):
        assert main([*command.split(), "700uK"]) == 0
        assert f"2 in batch.csv, of which {new} new" in capsys.readouterr().out
    assert Path("batch.csv").read_bytes().startswith(stored)
