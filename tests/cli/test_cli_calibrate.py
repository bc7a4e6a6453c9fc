"""What `calibrate` says it read, and what it left out."""

import json

import numpy as np

from pybayesrr._cli import main


def test_calibrate_names_its_column_its_shape_and_wild_counts(tmp_path, capsys):
    path, rng = tmp_path / "images.csv", np.random.default_rng(1)
    counts = rng.poisson(1 + 20 * rng.integers(0, 2, (400, 2)))
    counts[0, 1] = 900
    np.savetxt(path, counts, "%d", ",", header="counts before,counts after", comments="")
    assert main(["calibrate", str(path), "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["column"], report["shape"]) == ("counts after", "Poisson")
    assert (report["flags"], sum(peak["images"] for peak in report["peaks"])) == (
        ["bad-images"],
        399,
    )
    assert main(["calibrate", str(path), "--column", "0"]) == 0
    assert "counts before" in capsys.readouterr().out
