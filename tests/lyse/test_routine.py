import json
import subprocess
import sys
from pathlib import Path

import pytest

import pybayesrr as rr

HERE = Path(__file__).parent
SHOTS = 20


def test_the_example_drives_the_real_lyse_and_runmanager(tmp_path):
    text = (HERE.parents[1] / "examples" / "lyse_routine.py").read_text("utf-8")
    (tmp_path / "lyse_routine.py").write_text(text.replace("0.1, 2000", f"0.1, {SHOTS}"), "utf-8")
    line = [sys.executable, HERE / "apparatus.py", tmp_path, str(SHOTS)]
    subprocess.run(line, check=True, timeout=600)

    report = json.loads((tmp_path / "report.json").read_text())
    with rr.resume(tmp_path / "today.journal") as run:
        assert run.record == rr.Record(*zip(*report["rows"], strict=True))
        assert report["temperature"] == pytest.approx(run.estimate().temperature, rel=1e-6)
    twin = rr.Adaptive(run.model)
    for number, (time, atoms, trials) in enumerate(report["rows"]):
        assert time == (twin.ask() if number else 0)
        twin.tell(time, atoms, trials)
    assert (len(report["rows"]), report["more"]) == (SHOTS, 0)
