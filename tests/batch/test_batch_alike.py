"""Small tables that are read together must give what each gives alone. All are simulated."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pybayesrr as rr
from pybayesrr._batch import job
from pybayesrr._batch.rows import Csv
from pybayesrr._data.record import shots_of
from pybayesrr._io.records.alike import read_alike

MODEL = rr.Model(rr.Trap("Rb87", depth="1 mK", waist="1 um"), loading=rr.SingleAtom())
HEADINGS = {
    "t_us,atoms,trials": "{t},{k},{n}",
    "# a note\ntime (us)\tlost\tloaded": "{t}\t{lost}\t{n}",
    "t_us, survival, trials": "{t}, {share}, {n}",
    "t_us,survival (%),trials": "{t},{percent},{n}",
    "t_us,atoms,trials,zz": "{t},{k},{n},{setting}",
    "t_us,atoms,zz,depth_mK": "{t},{k},{setting},{depth}",
    "t_us,atoms,trials,site": "{t},{k},{n},{setting}",
}
# Each changes one table so that a check on the whole of it, or on one row, has something to say.
FAULTS = {
    "rises": lambda c: c | {"k": c["k"][::-1]},
    "total": lambda c: {name: np.append(v, v.sum()) for name, v in c.items()},
    "too short": lambda c: c | {"t": c["t"] / 1e6},
    "negative": lambda c: c | {"k": c["k"] - 30},
    "one row": lambda c: {name: v[:1] for name, v in c.items()},
    "trials": lambda c: c | {"setting": c["n"] - 1},
    "varied": lambda c: c | {"depth": np.linspace(0.5, 1, len(c["t"]))},
    "tiny shares": lambda c: c | {"n": 200 * c["n"]},
}


def table(random, heading, fault=lambda columns: columns):
    times = np.arange(random.integers(5, 9)) * 10
    trials = random.integers(80, 120, len(times))
    kept = random.binomial(trials, 0.95 / (1 + (times / 25) ** 2))
    fixed = {"setting": np.full(len(times), -random.integers(1, 9)), "depth": np.ones(len(times))}
    c = fault({"t": times, "k": kept, "n": trials, **fixed})
    c |= {"lost": c["n"] - c["k"], "share": c["k"] / c["n"], "percent": 100 * c["k"] / c["n"]}
    rows = (dict(zip(c, row, strict=True)) for row in zip(*c.values(), strict=True))
    return "\n".join([heading, *(HEADINGS[heading].format(**row) for row in rows), ""]).encode()


@pytest.mark.parametrize("heading", HEADINGS)
def test_a_table_that_is_vouched_for_is_what_read_gives(heading):
    random = np.random.default_rng(0)
    vouched = 0
    for fault in FAULTS.values():
        texts = [table(random, heading) for _ in range(17)]
        texts[3] = table(random, heading, fault)
        texts[4] = texts[4].replace(b"\n", b"\r\n")
        for place, record in enumerate(read_alike(texts, {})):
            vouched += record is not None
            if record is not None and place in (3, 4, 16):
                alone = rr.read(io.BytesIO(texts[place]))
                assert (record, record.flags) == (alone, alone.flags)
                assert shots_of(record).origin == shots_of(alone).origin
    assert vouched == 0 if "site" in heading else vouched >= 9 * len(FAULTS)


@pytest.mark.parametrize("output", ["out.csv", "out.jsonl"])
def test_the_rows_are_those_of_tables_read_one_by_one(output, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random, heading = np.random.default_rng(1), next(iter(HEADINGS))
    for k, fault in enumerate([*FAULTS.values(), *[dict] * 72]):
        Path(f"run_{k * 37 % 80:02}.txt").write_bytes(table(random, heading, fault))
    read, alone = job.read, []
    monkeypatch.setattr(job, "read", lambda path: alone.append(path) or read(path))
    rr.batch(MODEL, "run_*", output)
    assert 0 < len(alone) < 40
    monkeypatch.setattr(job, "small_text", lambda path: None)
    assert rr.batch(MODEL, "run_*", f"slow_{output}")["failed"] == 3
    assert Path(output).read_bytes() == Path(f"slow_{output}").read_bytes()


@pytest.mark.parametrize(
    ("column", "cells", "options"),
    [
        ("depth_mK", ("1,1,1,1", "0.5,0.5,0.5,0.5"), {"columns": {"depth": "depth_mK"}}),
        ("site", ("1,2,1,2", "1,3,1,3"), {}),
    ],
)
def test_a_group_has_changed_with_all_that_is_read_of_it(column, cells, options, tmp_path):
    def run(cells):
        rows = zip(["0,97", "0,95", "30,40", "30,35"], cells.split(","), strict=True)
        lines = (f"a,{row},100,{cell}\n" for row, cell in rows)
        (tmp_path / "runs.csv").write_text(f"run,t_us,atoms,trials,{column}\n" + "".join(lines))
        return rr.batch(MODEL, tmp_path / "runs.csv", tmp_path / "out.csv", by="run", **options)

    assert [run(each).changed for each in (cells[0], *cells)] == [[], [], [("runs.csv", "a")]]
    with open(tmp_path / "out.csv", encoding="utf-8") as file:
        assert float(next(csv.DictReader(file))["temperature"]) > 0


@given(st.text(), st.text(' ,";=a\n\r'), st.floats(allow_nan=False))
def test_a_row_is_written_as_the_csv_module_would(source, advice, temperature):
    form = Csv()
    row = {"source": source, "flags": [], "advice": {"x": advice}, "temperature": temperature}
    back = form.parse(line := form.format(row | {"settings": "rr-0"}))
    assert (back["source"], back["advice"]) == (form.stored(source), form.stored(advice))
    assert (form.line(back), float(back["temperature"])) == (line, temperature)
