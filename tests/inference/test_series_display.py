"""A series is printed from its columns."""

import numpy as np

from pybayesrr._base.blocks import as_text
from pybayesrr._inference.series.display import Shown, blocks

KELVIN = np.array([20e-6, 40e-6, 0.3e-6])
SHOWN = Shown(
    by="site",
    unit="",
    labels=(0.0, 1.0, 3.0),
    temperature=KELVIN,
    error=KELVIN / 10,
    systematics={"depth": 0.03 * KELVIN, "radial_frequency": np.array([0.04, 0.04, 9]) * KELVIN},
    upper_limit=np.array([np.nan, np.nan, 0.81e-6]),
    baseline=np.full(3, 0.97),
    baseline_error=np.full(3, 0.012),
    floor=np.zeros(3),
    floor_error=np.zeros(3),
    flags=[(), ("drift", "misfit"), ("upper-limit",)],
    baseline_name="survival",
    shared_baseline=False,
    left_out=[2.0],
    coldest=2,
    spread=14e-6,
    spread_error=3e-6,
    p_value=0.0,
    differ=True,
)


def test_it_ends_with_the_errors_that_the_measured_points_share():
    assert as_text(*blocks(SHOWN)).splitlines() == [
        "site   temperature     survival        flags",
        "0      20.0 ± 2.0 µK   0.970 ± 0.012",
        "1      40.0 ± 4.0 µK   0.970 ± 0.012   drift, misfit",
        "3      < 810 nK        0.970 ± 0.012   upper-limit",
        "2      left out",
        "",
        "coldest             site = 3 (< 810 nK)",
        "the points          differ by more than chance (p < 1e-6)",
        "spread              14.0 ± 3.0 µK, without their own errors",
        "",
        "systematic error    5.0% more, which moves all the points together",
        "  radial frequency  4.0%",
        "  depth             3.0%",
    ]


def test_errors_that_are_unknown_are_not_given():
    unknown = SHOWN._replace(systematics={"depth": np.full(3, np.nan)})
    assert "systematic" not in as_text(*blocks(unknown))
