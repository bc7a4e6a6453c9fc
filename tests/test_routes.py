"""Every route from the same shots gives the same temperature, error and flags.

A new feature joins `Experiment`, and a new route joins `ROUTES`. The differences that are allowed
are those in the manual, under "Where routes differ".
"""

import contextlib
import csv
import io
import json
import pickle
import tempfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, example, given, settings
from hypothesis import strategies as st
from reference import UK, US, fraction

import pybayesrr as rr
from pybayesrr._cli import main

TIMES = np.array([0, 6, 12, 20, 30, 45, 80, 200]) * US
DEPTH, WAIST = 700 * UK, 1.1e-6
FREQUENCY = rr.Trap("Rb87", depth=DEPTH, waist=WAIST).frequencies[0]
OF_ROWS = {"outlier", "drift", "floor", "looks-single-atom", "extra-scatter"}
IN_BULK = {"by_batch", "records", "where"}


@dataclass(frozen=True)
class Experiment:
    seed: int = 0
    single: bool = True
    images: int = 0  # a shot
    bad: bool = False
    sites: int = 0
    depths: bool = False
    floor: float | None = 0.0
    unequal: bool = False  # the sites differ in background and brightness
    labels: bool = False  # which change no estimate, but the version of what is stored

    @cached_property
    def ratios(self):
        return np.linspace(0.85, 1.2, self.sites) if self.sites and self.depths else None

    @cached_property
    def model(self):
        trap = rr.Trap.from_measurements(
            "Rb87",
            depth=DEPTH,
            depth_error="5%",
            radial_frequency=FREQUENCY,
            radial_frequency_error="1%",
        )
        loading = rr.SingleAtom() if self.single else rr.Poisson()
        return rr.Model(trap, loading=loading, floor=self.floor, time_offset_error="0.1 us")

    @property
    def flags(self):
        words = f"--species Rb87 --depth {DEPTH!r} --depth-error 5% --time-offset-error 0.1us"
        words += f" --radial-frequency {FREQUENCY!r} --radial-frequency-error 1%"
        floor = "unknown" if self.floor is None else str(self.floor)
        return [*words.split(), "--single-atom" if self.single else "--poisson", "--floor", floor]

    @cached_property
    def calibration(self):
        if not self.images:
            return None
        rng = np.random.default_rng(0)
        shape = (300, self.sites) if self.unequal else 1500
        counts = self.imaged(
            rng, rng.integers(0, 2, shape) if self.single else rng.poisson(1.2, shape)
        )
        fit = rr.PhotonCalibration.fit_sites if self.unequal else rr.PhotonCalibration.fit
        return fit(counts)

    def imaged(self, rng, atoms):
        site = np.linspace(-1, 1, self.sites) if self.unequal else 0
        return rng.normal(500 + 40 * site + (110 + 20 * site) * atoms, 21).round(1)

    @cached_property
    def columns(self):
        """The shots as a laboratory would keep them."""
        rng, times = np.random.default_rng(self.seed), np.tile(TIMES, 12 if self.sites else 25)
        depths = DEPTH * (np.ones(self.sites or 1) if self.ratios is None else self.ratios)
        traps = [rr.Trap("Rb87", depth=depth, waist=WAIST) for depth in depths]
        f = np.column_stack([fraction(trap, 30 * UK, times) for trap in traps])
        f = (f + (0.02 if self.floor != 0 else 0) * (1 - f)).squeeze()
        paired = self.single and self.images != 1
        loaded = 1 * (rng.random(f.shape) < 0.6) if paired else np.ones(f.shape, int)
        atoms = rng.binomial(loaded, 0.95 * f) if self.single else rng.poisson(1.2 * f)
        if not self.images:
            return {"time_s": times, "atoms": atoms, "trials": loaded}
        after, before = self.imaged(rng, np.array([atoms, loaded]))
        if self.bad:
            after.flat[[14, 39, 95]], before.flat[50] = (65535, -1, 4095), -1
        return {"time_s": times, "photons": after} | ({"photons_before": before} if paired else {})

    def told(self, kind, **options):
        if self.sites:
            where = (
                {"sites": self.sites} if self.ratios is None else {"depths": DEPTH * self.ratios}
            )
            run = rr.TweezerArray(self.model, **where, **options)
        else:
            run = kind(self.model, TIMES, **options)
        for time, first, *second in zip(*self.columns.values(), strict=True):
            labels = {"time": 1 - time} if self.labels else None
            if self.images:
                run.tell_photons(time, first, self.calibration, *second, labels=labels)
            else:
                run.tell(time, first, *second, labels=labels)
        return run

    def read(self):
        if self.ratios is not None:
            return self.told(None).record
        return rr.read(self.columns, calibration=self.calibration)


def by_record(experiment, folder):
    if not experiment.sites:
        times, *counts = experiment.columns.values()
        record = experiment.images or rr.Record(times, *counts)
        if experiment.images:
            atoms, *loaded = (experiment.calibration.atoms(image) for image in counts)
            trials = np.minimum(loaded[0], 1) if loaded else None
            record = rr.Record(
                times,
                atoms if trials is None else np.minimum(atoms, trials),
                trials,
                **dict(zip(("photons", "photons_before"), counts, strict=False)),
                calibration=experiment.calibration,
            )
        yield rr.estimate(experiment.model, record)
    yield rr.estimate(experiment.model, pickle.loads(pickle.dumps(experiment.read()))[:])


def by_files(experiment, folder):
    for name, record in {
        "read": experiment.read(),
        "run": experiment.told(rr.Adaptive).record,
    }.items():
        for suffix in (".csv", ".tsv", ".npz"):
            record.write(path := folder / f"{name}{suffix}")
            back = rr.read(path)
            assert (back, back.sites, back.flags) == (record, record.sites, record.flags)
            yield rr.estimate(experiment.model, back)


def by_protocols(experiment, folder):
    for kind in [None] if experiment.sites else [rr.Schedule, rr.APriori, rr.Adaptive]:
        run = experiment.told(kind)
        yield run.estimate()
    yield pickle.loads(pickle.dumps(run)).estimate()


def by_journal(experiment, folder):
    experiment.told(rr.Adaptive, journal=folder / "run.journal").close()
    with rr.resume(folder / "run.journal") as run:
        yield run.estimate()
    yield rr.estimate(experiment.model, rr.read(folder / "run.journal"))


def by_series(experiment, folder):
    yield rr.series(experiment.model, {1: experiment.read()}, by="run").estimates[0]


def command(*words):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(list(map(str, words))) == 0
    return printed.getvalue()


def by_command_line(experiment, folder):
    yield json.loads(command("fit", folder / "read.csv", "--json", *experiment.flags))
    yield json.loads(command("fit", folder / "run.journal", "--json"))


def by_report(experiment, folder):
    yield rr.report(experiment.model, experiment.read()).to_dict()
    stated = rr.report(experiment.model, folder / "run.journal").to_dict()
    exec(stated["provenance"]["recipe"], names := {})
    yield names["report"].to_dict()


def by_batch(experiment, folder):
    rr.batch(experiment.model, [folder / "read.tsv", folder / "run.journal"], folder / "rows.csv")
    with open(folder / "rows.csv", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            yield row | {"flags": row["flags"].split()}


# In this order, since the last ones use the files of those before them.
ROUTES = [
    by_record,
    by_files,
    by_protocols,
    by_journal,
    by_series,
    by_command_line,
    by_report,
    by_batch,
]


def assert_same(found, expected, route, ignored=frozenset()):
    found = found if isinstance(found, dict) else found.to_dict()
    # Groups that are fitted in bulk are good to a hundredth of an error bar, either way.
    bound = {"abs": expected.error / 50} if route in IN_BULK else {"rel": 1e-5}
    for name in {"temperature", "error", "systematic_error"} & found.keys():
        assert float(found[name]) == pytest.approx(getattr(expected, name), **bound), (route, name)
    for cause, error in expected.systematics.items() if "systematic_error" in found else ():
        own = found.get(f"systematic_{cause}") or found["systematics"][cause]
        assert float(own) == pytest.approx(error, rel=1e-2 if route in IN_BULK else 1e-4), (
            route,
            cause,
        )
    assert set(found["flags"]) - ignored == set(expected.flags) - ignored, route


def sites_by_every_route(experiment, folder):
    model, journal = experiment.model, folder / "run.journal"
    yield "record", rr.series(model, experiment.read(), by="site").estimates
    yield "file", rr.series(model, folder / "read.npz", by="site").estimates
    yield "journal", rr.series(model, journal, by="site").estimates
    yield "command", json.loads(command("fit", journal, "--by", "site", "--json"))["points"]
    yield "report", rr.report(model, journal, by="site").to_dict()["points"]
    each = {site: rr.read(journal, where={"site": site}) for site in range(experiment.sites)}
    yield "records", rr.series(model, each, by="site").estimates
    if not experiment.single:  # or else the sites tell of each other's survivals
        yield "where", [rr.estimate(model, record) for record in each.values()]
    if experiment.ratios is None:
        source, calibration = experiment.columns, experiment.calibration
        yield "arrays", rr.series(model, source, by="site", calibration=calibration).estimates


@st.composite
def experiments(draw):
    single, sites = draw(st.booleans()), draw(st.sampled_from([0, 0, 5]))
    images = draw(st.integers(0, 1 + single))
    return Experiment(
        draw(st.integers(0, 1000)),
        single,
        images,
        bool(images) and draw(st.booleans()),
        sites,
        bool(sites) and draw(st.booleans()),
        draw(st.sampled_from([0.0, 0.02, None] if single or not images else [0.0, 0.02])),
        bool(sites and images) and draw(st.booleans()),
    )


@settings(
    max_examples=6, phases=[Phase.explicit, Phase.generate], suppress_health_check=[*HealthCheck]
)
@given(experiments())
@example(Experiment(images=1, bad=True))
@example(Experiment(images=2, bad=True, sites=5, depths=True, unequal=True))
@example(Experiment(images=2, sites=5, unequal=True, labels=True))
@example(Experiment(single=False, images=1, bad=True, sites=5))
@example(Experiment(sites=40, depths=True, floor=None))
def test_every_route_agrees(experiment):
    expected = rr.estimate(experiment.model, experiment.read())
    assert abs(np.log(expected.temperature / (30 * UK))) < 4 * expected.error / expected.temperature
    assert ("bad-images" in expected.flags) == experiment.bad
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for route in ROUTES:
            for found in route(experiment, folder):
                assert_same(found, expected, route.__name__)
        if 0 < experiment.sites < 10:
            each = experiment.told(None).site_estimates()
            for route, estimates in sites_by_every_route(experiment, folder):
                for found, expected_there in zip(estimates, each, strict=True):
                    assert_same(found, expected_there, route)

    if not experiment.images and experiment.ratios is None:
        record = experiment.read()
        many = rr.estimate_many(experiment.model, record.times, [record.atoms], [record.trials])
        found = {"temperature": many.temperature[0], "error": many.error[0], "flags": many.flags[0]}
        assert_same(found, expected, "estimate_many", {*OF_ROWS, "axes-pooled"})
