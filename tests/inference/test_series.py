"""Series and their lines, against sums over plain grids."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import UK, US, draw, flags_of, fraction
from scipy import stats
from scipy.special import logsumexp, xlogy

import pybayesrr as rr
from pybayesrr._inference.series.quadrature import integrate, moments, summit

TRAP = rr.Trap("Rb87", depth="1 mK", waist="1 um")
PRIOR = (5 * UK, 200 * UK)
SCAN = np.array([0, 10, 20, 40]) * US
SINGLE = rr.Model(TRAP, loading=rr.SingleAtom(), prior=PRIOR)
POISSON = replace(SINGLE, loading=rr.Poisson())


def records(model, kelvin, times=SCAN, trials=150, seed=0, **truth):
    """Simulate a record for each entry of a mapping from labels to µK."""
    random, times = np.random.default_rng(seed), np.atleast_1d(times)
    shares = {label: fraction(TRAP, value * UK, times) for label, value in kelvin.items()}
    atoms = {k: draw(random, model.loading, f, trials, **truth) for k, f in shares.items()}
    return {label: rr.Record(times, counts, trials) for label, counts in atoms.items()}


def table(groups):
    rows = [(k, *row) for k, r in groups.items() for row in np.c_[r.times, r.atoms, r.trials]]
    return dict(zip(("hold", "time_s", "atoms", "trials"), zip(*rows, strict=True), strict=True))


def middles(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def baselines(model, count):
    """Even steps of the prior: in survival, or in log λ."""
    return np.exp(middles(0, 1, count)) if model is POISSON else middles(0.7, 1, count)


def log_likelihood(model, record, baseline, kelvin, floor=0.0):
    total = 0
    for time, atoms, trials in zip(record.times, record.atoms, record.trials, strict=True):
        mean = baseline * (floor + (1 - floor) * fraction(TRAP, kelvin, time))
        lost = -trials * mean if model is POISSON else xlogy(trials - atoms, 1 - mean)
        total = total + xlogy(atoms, mean) + lost
    return total


def test_each_point_is_the_estimate_of_its_own_rows():
    groups = records(SINGLE, {100: 50, 0: 20, 2.5: 22})
    result = rr.series(SINGLE, table(groups), by="hold")
    assert result.labels == (0, 2.5, 100)
    assert result.estimates == tuple(rr.estimate(SINGLE, groups[x]) for x in result.labels)
    assert result.temperature.tolist() == [point.temperature for point in result.estimates]
    assert result.error.tolist() == [point.error for point in result.estimates]
    assert flags_of(result) == ()


@pytest.mark.parametrize(("model", "trials"), [(SINGLE, 200), (POISSON, 200), (SINGLE, 20000)])
def test_a_shared_baseline_gives_the_posterior_of_a_plain_grid(model, trials):
    groups = records(model, {-30: 60, -20: 25, -10: 40}, 20 * US, trials)
    reference = rr.Record(0, 330 if model is POISSON else 190, 200)
    result = rr.series(model, groups | {"ref": reference}, by="detuning", shared_baseline=True)
    assert result.labels == (-30, -20, -10)

    x, s = middles(*np.log(PRIOR), 1500), baselines(model, 400)[:, None]
    logs = [log_likelihood(model, rows, s, np.exp(x)) for rows in groups.values()]
    best = [each.max(axis=1, keepdims=True) for each in logs]
    common = log_likelihood(model, reference, s, 1.0) + sum(best)
    for point, own, peak in zip(result.estimates, logs, best, strict=True):
        joint = np.exp(common - common.max() + own - peak)
        weights = joint.sum(axis=0) / joint.sum()
        mean = weights @ x
        assert point.temperature == pytest.approx(np.exp(mean), rel=1e-3)
        assert point.mean_log_error == pytest.approx(weights @ (x - mean) ** 2, rel=1e-2)
        bounds = np.interp([0.025, 0.975], np.cumsum(weights) - weights / 2, x)
        assert point.interval(0.95) == pytest.approx(np.exp(bounds), rel=3e-3)
        assert point.weights.sum() == pytest.approx(1)
        assert point.weights @ np.log(point.grid) == pytest.approx(np.log(point.temperature))
        assert point.baseline == pytest.approx(
            np.average(s, weights=np.exp(common - common.max())), 1e-3
        )


def test_an_unknown_floor_is_shared_with_the_baseline_and_by_a_line():
    model, random = replace(SINGLE, floor=None), np.random.default_rng(0)
    times, truth = np.array([0, 15, 200]) * US, {0: 20 * UK, 1: 50 * UK}
    shares = {x: 0.95 * (0.05 + 0.95 * fraction(TRAP, t, times)) for x, t in truth.items()}
    groups = {x: rr.Record(times, random.binomial(300, f), 300) for x, f in shares.items()}
    result = rr.series(model, groups, by="x", shared_baseline=True)

    x, floor = middles(*np.log(PRIOR), 150), middles(0, 0.2, 60)[:, None]
    s = middles(0.85, 1, 50)[:, None, None]
    first, second = (log_likelihood(model, r, s, np.exp(x), floor) for r in groups.values())
    joint = first + second.max(axis=2, keepdims=True)
    joint = np.exp(joint - logsumexp(joint))
    point = result.estimates[0]
    assert point.temperature == pytest.approx(np.exp(np.sum(joint * x)), rel=2e-3)
    assert point.floor == result.estimates[1].floor
    assert point.floor == pytest.approx(np.sum(joint * floor), abs=0.1 * point.floor_error)

    # Only the first point has a long time, so a floor of the second's own would be the prior's.
    groups[1] = rr.Record(times[:2], np.rint(3e4 * shares[1][:2]), 30000)
    own = rr.series(model, groups, by="x")
    line = own.line()
    assert line.slope_error < own.error[1]
    assert abs(line.slope - 30 * UK) < 2 * line.slope_error


def test_photon_counts_serve_a_shared_baseline_and_carry_their_calibrations_error():
    random = np.random.default_rng(0)
    hold, time = random.integers(2, size=1500), random.choice([0, 25 * US], 1500)
    atoms = random.random(1500) < 0.9 * fraction(TRAP, (20 + 30 * hold) * UK, time)
    counts = random.normal(100 + 100 * atoms, 30)
    fitted = rr.PhotonCalibration.fit(counts, peaks=2)
    exact = rr.PhotonCalibration(fitted.offset, fitted.spacing, fitted.widths, fitted.weights)
    both = (rr.Record(time, counts > 150, photons=counts, calibration=c) for c in (fitted, exact))
    doubtful, sure = (
        rr.series(SINGLE, {0: rows[hold == 0], 1: rows[hold == 1]}, by="x", shared_baseline=True)
        for rows in both
    )
    assert np.all(doubtful.error > 1.01 * sure.error)
    assert doubtful.line().slope_error > sure.line().slope_error

    x, s = middles(*np.log(PRIOR), 60), middles(0.8, 1, 20)[:, None, None]
    empty, full = (
        stats.norm.pdf(counts, exact.offset + n * exact.spacing, exact.widths[n]) for n in (0, 1)
    )
    chance = s * fraction(TRAP, np.exp(x)[:, None], np.array([0, 25 * US]))[:, (time > 0) * 1]
    logs = np.log(chance * full + (1 - chance) * empty)
    joint = logs[..., hold == 0].sum(axis=2) + logs[..., hold == 1].sum(axis=2).max(axis=1)[:, None]
    expected = np.exp(np.sum(np.exp(joint - logsumexp(joint)) * x))
    assert sure.temperature[0] == pytest.approx(expected, abs=0.1 * sure.error[0])


def test_many_points_do_not_drag_a_baseline_from_its_few_shots():
    truth = np.linspace(15, 60, 25) * UK
    atoms = np.rint(0.96 * 200 * fraction(TRAP, truth, 20 * US))
    groups = {label: rr.Record(20 * US, count, 200) for label, count in enumerate(atoms)}
    groups["ref"] = rr.Record(0, 48, 50)
    result = rr.series(SINGLE, groups, by="detuning", shared_baseline=True)
    assert np.all(np.abs(np.log(result.temperature / truth)) < 0.6 * result.error / truth)
    assert flags_of(result) == ()


def test_shots_at_zero_serve_under_any_label():
    groups = records(SINGLE, {1: 60, 2: 25}, 20 * US)
    apart = table(groups | {"ref": rr.Record(0, 47, 50)})
    found = [
        rr.series(SINGLE, apart | {"hold": ("1", "2", x)}, by="hold", shared_baseline=True)
        for x in ("ref", "2", "999", "")
    ]
    for result in found:
        assert (result.labels, result.flags) == ((1, 2), ())
        assert result.temperature == pytest.approx(found[0].temperature, rel=1e-3)
    alone = rr.series(SINGLE, apart, by="hold")
    assert all("shared_baseline=True" in alone.advice[f] for f in ("bad-group", "no-baseline"))


def test_a_shared_baseline_carries_the_traps_uncertainty():
    model = replace(SINGLE, trap=rr.Trap("Rb87", depth="1 mK", waist="1 um", waist_error="3%"))
    groups = records(model, {0: 20, 1: 60}, trials=2000)
    own, shared = (rr.series(model, groups, by="x", shared_baseline=s) for s in (False, True))
    expected = [point.systematic_error for point in own.estimates]
    assert [p.systematic_error for p in shared.estimates] == pytest.approx(expected, rel=0.05)
    slope = own.line().to_dict()["slope_systematic_error"]
    assert slope == pytest.approx(expected[1] - expected[0], rel=0.05)


def test_loss_during_a_hold_is_not_silently_read_as_heating():
    groups = records(SINGLE, {0: 30}) | records(SINGLE, {100: 30}, baseline=0.75)
    assert "baselines-differ" in rr.series(SINGLE, groups, by="x", shared_baseline=True).flags
    assert rr.series(SINGLE, groups, by="x").flags == ()


@pytest.mark.parametrize("model", [SINGLE, POISSON], ids=["single", "poisson"])
@pytest.mark.parametrize("shared", [False, True])
def test_the_line_is_that_of_a_plain_grid(model, shared):
    groups = records(model, {10: 20, 20: 32, 40: 50, 50: 58}, SCAN[:3], 400)
    line = rr.series(model, groups, by="hold", shared_baseline=shared).line()

    first, last = np.exp(np.meshgrid(middles(2.2, 3.8, 60), middles(3.4, 4.8, 60))) * UK
    s = baselines(model, 120)[:, None, None]
    logs = [
        log_likelihood(model, rows, s, first + (last - first) * (hold - 10) / 40)
        for hold, rows in groups.items()
    ]
    total = logsumexp(sum(logs), axis=0) if shared else sum(each.max(axis=0) for each in logs)
    weights = np.exp(total - logsumexp(total))
    start, end = (np.exp(np.sum(weights * np.log(kelvin))) for kelvin in (first, last))
    for name, mix in {"slope": (-1 / 40, 1 / 40), "intercept": (5 / 4, -1 / 4)}.items():
        values = mix[0] * first + mix[1] * last
        error = np.sqrt(np.sum(weights * values**2) - np.sum(weights * values) ** 2)
        assert getattr(line, name) == pytest.approx(np.dot(mix, (start, end)), abs=0.02 * error)
        assert getattr(line, f"{name}_error") == pytest.approx(error, rel=0.02)
    assert flags_of(line) == ()


def test_over_simulated_series_the_slope_is_unbiased_and_covers():
    runs, truth = 100, {hold: 20 + 0.3 * hold for hold in (0, 30, 60, 150)}
    sets = (records(POISSON, truth, trials=50, seed=seed) for seed in range(runs))
    lines = [rr.series(POISSON, groups, by="hold").line() for groups in sets]
    slopes, errors = np.array([(line.slope, line.slope_error) for line in lines]).T / UK
    assert abs(slopes.mean() - 0.3) < 3 * slopes.std() / np.sqrt(runs)
    assert 0.55 < np.mean(np.abs(slopes - 0.3) < errors) < 0.81
    assert stats.kstest([line.to_dict()["p_value"] for line in lines], "uniform").pvalue > 0.01


@pytest.mark.parametrize("shared", [False, True])
def test_a_dip_has_a_coldest_point_and_no_line(shared):
    groups = records(SINGLE, {-30: 60, -20: 20, -10: 55})
    dip = rr.series(SINGLE, groups, by="detuning", shared_baseline=shared)
    assert "no-line-fits" in dip.line().flags
    assert "detuning = -20 (" in str(dip)
    assert "differ by more than chance" in str(dip)
    assert (dip.to_dict()["coldest"], dip.to_dict()["differ"]) == (-20, True)


def test_the_test_of_difference_is_not_blinded_by_a_doubtful_baseline():
    def result(second):
        groups = records(POISSON, {"a": 50, "b": second}, 20 * US, 20000)
        groups["ref"] = rr.Record(0, 165, 100)
        return rr.series(POISSON, groups, by="site", shared_baseline=True)

    unlike = result(53)
    assert np.ptp(unlike.temperature) < unlike.error.min()
    assert unlike.to_dict()["differ"]
    assert "differ by no more than chance" in str(result(50))


def test_a_line_that_leans_on_the_prior_is_flagged():
    line = rr.series(POISSON, records(POISSON, {0: 2, 1: 30, 2: 58}), by="x").line()
    assert "An end of the line" in line.advice["prior-bound"]


def test_bad_groups_are_named_and_the_others_stand():
    groups = records(SINGLE, {0: 20, 10: 30})
    bad = {"{5}": rr.Record(1e-5, 9, 3), "7": rr.Record(1e-5, 0, 0)}
    result = rr.series(SINGLE, groups | bad, by="hold")
    assert result.estimates == rr.series(SINGLE, groups, by="hold").estimates
    assert "{5}, 7" in result.advice["bad-group"]
    assert "more atoms" in result.to_dict()["left_out"][0]["problem"]
    assert "bad-group" in result.line().flags
    with pytest.raises(rr.InputError, match=r"no value of hold .* more atoms"):
        rr.series(SINGLE, bad, by="hold")


def test_text_labels_keep_their_order_and_have_no_line():
    result = rr.series(SINGLE, records(SINGLE, {"b": 20, "1": 30, "a": 30}), by="site")
    assert result.labels == ("b", "1", "a")
    with pytest.raises(rr.InputError, match="'b' is not one"):
        result.line()
    with pytest.raises(rr.InputError, match="two values"):
        rr.series(SINGLE, records(SINGLE, {1: 20}), by="x").line()


def test_labels_with_a_unit_are_numbers():
    groups = records(SINGLE, {"20 ms": 40, "5 ms": 25}) | {"ref": rr.Record(0, 47, 50)}
    result = rr.series(SINGLE, table(groups), by="hold", shared_baseline=True)
    assert (result.labels, result.to_dict()["unit"]) == ((5, 20), "ms")
    assert "mK/s" in str(result.line())


@pytest.mark.parametrize("name", ["ndscan_two_axes.h5", "ndscan_subscan.h5"])
def test_what_ndscan_wrote(outside_data, name):
    path = outside_data.parent / "lab-files" / name
    result = rr.series(SINGLE, path, by="cooling_detuning")
    assert result.labels == (-60e6, -40e6, -20e6)
    assert np.all(np.abs(result.temperature - np.array([20, 35, 60]) * UK) < 2 * result.error)
    assert "K per MHz" in str(result.line())


def test_a_series_pickles_and_is_strict_json():
    result = rr.series(POISSON, records(POISSON, {0: 20, 1: 30}), by="<x>", shared_baseline=True)
    copy = pickle.loads(pickle.dumps(result))
    assert copy.line() == result.line()
    assert json.loads(json.dumps(copy.to_dict(), allow_nan=False)) == result.to_dict()
    assert "&lt;x&gt; = 0" in result._repr_html_()


@settings(max_examples=6)
@given(
    st.sampled_from([SINGLE, POISSON]),
    st.booleans(),
    st.lists(
        st.tuples(st.sampled_from(SCAN), st.integers(0, 9), st.integers(0, 2)),
        min_size=2,
        max_size=3,
    ),
)
def test_any_tallies_give_finite_results(model, shared, rows):
    groups = {
        label: rr.Record([time, 15 * US], [atoms * 10**scale, 0], [9 * 10**scale, 1])
        for label, (time, atoms, scale) in enumerate(rows)
    }
    result = rr.series(model, groups, by="x", shared_baseline=shared)
    assert np.all((PRIOR[0] < result.temperature) & (result.temperature < PRIOR[1]))
    assert result.error.min() > 0
    assert 0 <= result.to_dict()["p_value"] <= 1
    assert 0 < result.line().slope_error < np.inf


@settings(max_examples=20)
@given(st.floats(-0.5, 0.5), st.floats(-7, -1.3), st.floats(-0.9, 0.9))
def test_the_quadrature_finds_any_peak(centre, decades, correlation):
    width = 10**decades
    line = integrate(lambda _, x: -(((x[..., 0] - centre) / width) ** 2) / 2, np.c_[[-1.0, 1]], [4])
    assert moments(line.nodes[..., 0], line.weights)[1] == pytest.approx(width**2, rel=1e-5)
    assert summit(line) == pytest.approx(0, abs=1e-6)
    normal = stats.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]])
    box = np.array([[-1.0, -1], [1, 1]])
    plane = integrate(lambda _, x: normal.logpdf((x - [centre, 0.2]) / width)[None], box, [2, 2])
    assert plane.log_total == pytest.approx(2 * np.log(width), abs=0.02)
