"""A live run on simulated frames that calibrates itself, beside one that is given everything."""

import functools

import numpy as np
from conftest import CLOCK
from drawn_frames import draw, framed, grid

import pybayesrr as rr

MODEL = rr.Model(rr.Trap("Rb87", depth="1 mK", waist="1 um"), loading=rr.SingleAtom())
SCAN = np.array([0, 15, 25, 40]) * 1e-6
SITES, DRAWN, SHOTS = 1000, 256, 1000


@functools.cache
def apparatus():
    """Return some shots, as times and pairs of frames, and their site map and calibrations."""
    random, times = np.random.default_rng(0), np.resize(SCAN, DRAWN)
    positions, shape = framed(grid(25, 40, 7.3, 1), 8)
    loaded = random.random((DRAWN, SITES)) < 0.55
    kept = loaded & (random.random(loaded.shape) < 0.97 * MODEL.fraction(2e-5, times)[:, None])
    brightness = random.normal(120, 12, SITES)
    after, before = (
        draw(random, positions, shape, n, brightness=brightness) for n in (kept, loaded)
    )
    site_map = rr.SiteMap.fit(before[:40], sites=SITES)
    counts = {"photons": site_map.counts(after), "photons_before": site_map.counts(before)}
    calibrations = rr.read({"time_s": times, **counts}).calibrations
    return list(zip(times.tolist(), after, before, strict=True)), site_map, calibrations


def from_frames(run, release, after, before):
    run.tell_frames(release, after, apparatus()[1], before=before)


def calibrated(run, release, after, before):
    _, site_map, calibrations = apparatus()
    run.tell_photons(release, site_map.counts(after), calibrations, site_map.counts(before))


def costs(tell, shots, journal):
    """Return the time of each shot's ask and tell."""
    each, drawn = np.empty(shots), apparatus()[0]
    with rr.TweezerArray(MODEL, SITES, journal=journal) as run:
        for shot in range(shots):
            start = CLOCK()
            run.ask()
            tell(run, *drawn[shot % DRAWN])
            each[shot] = CLOCK() - start
    return each


def test_a_shot_from_frames(tmp_path, report):
    # The same shot does the same work in each round, so its best time leaves out other programs.
    rounds = [
        [costs(tell, SHOTS, tmp_path / f"{tell.__name__}{k}") for tell in (from_frames, calibrated)]
        for k in range(3)
    ]
    ours, theirs = np.min(rounds, axis=0)
    work, rival = "`tell_frames`, 1000 sites, with a journal", "`counts` and `tell_photons`"
    report(f"{work}: mean", ours.mean(), rival, theirs.mean(), at_most=1.5)
    report(f"{work}: 99th percentile", np.quantile(ours, 0.99), rival, theirs.mean(), at_most=10)


def test_a_shot_costs_the_same_late_in_a_run(report):
    each = np.min([costs(from_frames, 4000, None) for _ in range(2)], axis=0)
    late, early = each[3000:].mean(), each[100:1100].mean()
    report(
        "`tell_frames` with its renewals, after 3000 shots", late, "after 100", early, at_most=1.5
    )
