"""The keywords of `read` as flags and TOML keys, and the command inspect. Data are simulated."""

import json
import shlex

import numpy as np
import pytest
from made_up import KEPT, LOADED, TIMES, csv, shots

from pybayesrr._cli import main

TRAP = "--species Rb87 --depth 1mK --waist 1um --single-atom"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


def test_every_keyword_has_a_flag_and_a_key(run, tmp_path):
    (_, loaded, kept), other = shots(order="sweeps"), shots(seed=1, scale=5)[1:]
    pairs = np.concatenate([np.column_stack([loaded, kept]), np.column_stack(other)])
    np.savez("a.npz", t_us=TIMES, x=pairs, run=np.repeat(["a, b", "c"], 540))
    np.savez("b.npz", t_us=np.tile(TIMES, 60), loaded=loaded, atoms=kept)
    (tmp_path / "lab.toml").write_text(
        '[data]\norder = "sweeps"\nwhere = {run = "a, b"}\n'
        'columns = {trials = "x[:, 0]", atoms = "x[:, 1]"}'
    )
    flags = "--order sweeps --where 'run=a, b' --columns 'trials=x[:, 0],atoms=x[:, 1]'"
    lines = (f"a.npz {flags}", "a.npz --config lab.toml", "b.npz")
    results = [json.loads(run(f"fit {line} {TRAP} --json")[1]) for line in lines]
    assert results[0]["temperature"] == results[1]["temperature"] == results[2]["temperature"]


def test_inspect_ends_with_flags_that_can_be_pasted(run, tmp_path):
    (tmp_path / "a.csv").write_text(csv(x_us=TIMES, **{"loaded one": LOADED}, kept=KEPT).read())
    status, out, _ = run("inspect a.csv")
    assert (status, out.splitlines()[3].split()[:6]) == (0, ["1", "loaded", "one", "9", "34", "33"])
    flags = out.rpartition(", give ")[2]
    assert out.count("33 31") == 1  # the table is not repeated in the message
    assert "148 atoms in 310 trials" in run(f"inspect a.csv {flags}")[1]
    found = json.loads(run(f"inspect a.csv --json {flags}")[1])
    assert [column["roles"] for column in found["tables"][0]["columns"]] == [
        ["time"],
        ["trials"],
        ["atoms"],
    ]
    assert (found["problem"], found["columns"]["time"]) == (None, {"column": "x_us", "unit": "us"})
    assert run("inspect absent.csv")[0] == 2
