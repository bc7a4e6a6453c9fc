"""The kernels on plain arrays, and reading."""

import shutil
import subprocess
import sys
from pathlib import Path

import baselines
import numpy as np
import pytest
from baselines import TRAP
from scipy import special

import pybayesrr as rr
from pybayesrr import _core

RNG = np.random.default_rng(0)
SIZE = 10**5


def test_lambert_w(race, report):
    x = 10 ** RNG.uniform(-3, 3, SIZE)
    best = race(ours=lambda: rr.kernels.lambert_w(x), scipy=lambda: special.lambertw(x))
    report("`lambert_w`, 10⁵ values", best["ours"], "SciPy", best["scipy"])


def test_fraction(race, report):
    pairs = RNG.uniform(5e-6, 125e-6, SIZE), RNG.uniform(0, 200e-6, SIZE)
    best = race(
        ours=lambda: rr.kernels.recaptured_fraction(TRAP, *pairs),
        scipy=lambda: baselines.fraction(*pairs),
    )
    report(
        "`recaptured_fraction`, 10⁵ pairs",
        best["ours"],
        "SciPy and NumPy",
        best["scipy"],
    )


def test_import(race, report):
    code = "import numpy, time; t = time.time(); import pybayesrr; print(time.time() - t)"
    code += "; t = time.time(); pybayesrr.Adaptive; print(time.time() - t)"
    command, times = [sys.executable, "-c", code], []
    race(3, ours=lambda: times.append(list(map(float, subprocess.check_output(command).split()))))
    package, protocols = np.min(times, axis=0)
    report("import, after NumPy's", package, "the limit", 0.05)
    report("then the first use of a protocol", protocols, "the import", package)


def test_the_readmes_fit(race, report):
    def run(*words):
        folder = Path(__file__).parents[1] / "examples"
        subprocess.run([sys.executable, *words], cwd=folder, check=True, capture_output=True)

    fit = "-m", "pybayesrr", "fit", "simulated_scan.csv", "--config", "lab.toml"
    best = race(4, wall=True, ours=lambda: run(*fit), numpy=lambda: run("-c", "import numpy"))
    report(
        "the README's `fit`, as a process",
        best["ours"],
        "importing NumPy",
        best["numpy"],
    )


@pytest.mark.skipif(
    "avx2" not in _core.BACKENDS or not shutil.which("gcc"), reason="needs AVX2 and gcc"
)
def test_share_of_the_peak_rate(tmp_path, report):
    here, program = Path(__file__).parent, tmp_path / "peak"
    sources = [here / "peak.c", *(here.parent / "csrc").rglob("*.c")]
    flags = ["-std=c11", "-O3", "-ffp-contract=off", "-fno-math-errno", f"-I{here.parent}/csrc"]
    subprocess.run(["gcc", *flags, *sources, "-lm", "-o", program], check=True)
    (_, _, peak), *rows = (
        line.split("\t") for line in subprocess.check_output([program], text=True).splitlines()
    )
    for name, operations, time in rows:
        against = f"{float(operations):.0f} operations at peak"
        report(f"in C: {name}", float(time), against, float(operations) * float(peak))


def write_shots(path, rows):
    lines = [f"{RNG.integers(1, 100) * 2e-6:.6g},{RNG.poisson(1)}\n" for _ in range(1000)]
    path.write_text("time_s,atoms\n" + "".join(lines) * (rows // 1000))
    return path


def test_read(tmp_path, race, report, peak_memory):
    large = write_shots(tmp_path / "shots.csv", 10**6)
    best = race(
        3, ours=lambda: rr.read(large), numpy=lambda: np.loadtxt(large, delimiter=",", skiprows=1)
    )
    report("`read`, 10⁶ rows", best["ours"], "`numpy.loadtxt`", best["numpy"])
    more, less = (
        peak_memory(rr.read, write_shots(tmp_path / "few.csv", n)) for n in (10**6, 10**5)
    )
    report("memory to read 10⁶ rows", more, "a tenth", less, at_most=11, unit="B")
