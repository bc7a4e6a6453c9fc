"""Simulate an experiment, and write a record that fit reads."""

import argparse
import os
import re
import secrets
from typing import Any

import numpy as np

from ..._base.checks import as_integer
from ..._base.errors import InputError
from ..._base.formatting import show
from ..._base.frozen import altered
from ..._base.outputs import check_output
from ..._imaging.calibration import PhotonCalibration
from ..._imaging.readout import Calibrations
from ..._inference.estimate import estimate
from ..._inference.loading import SingleAtom
from ..._inference.model import Model
from ..._io.series import series
from ..._report.describe import describe_model, describe_record
from ..._simulation.simulate import simulate
from ..build import as_floor, make_model
from ..console import spell
from ..data import calibrate
from ..numbers import NUMBER, number
from ..options import add_options, array_of, exploration, make_protocol, make_truth
from ..output import plot_result, say_report
from ..settings import add_settings, gather
from .tuning import bowl, make_tuner, plot_minimum

_SPREADS = {
    "temperature": "how far an array's sites differ in temperature, as in 10%%",
    "brightness": "and in the photons that an atom adds",
    "background": "and in the photons of no atom, as a share of those that an atom adds",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags."""
    parser.add_argument("--output", required=True, metavar="FILE", help=".csv, .tsv or .npz")
    parser.add_argument("--overwrite", action="store_true", help="replace it if it exists")
    parser.add_argument("--seed", type=int, metavar="N", help="default: a new one, which is shown")
    add_options(parser, "temperature", "baseline", "shots", "protocol", "times", "plot")
    parser.add_argument("--true-floor", metavar="SHARE", help="default: the model's, or else 2%%")
    parser.add_argument(
        "--photons",
        metavar="EMPTY,ATOM,WIDTH",
        help="simulate photon counts with these peaks, as in 200,350,25, or like those in a file",
    )
    for name, text in _SPREADS.items():
        parser.add_argument(f"--{name}-spread", type=number, metavar="SHARE", help=text)
    parser.set_defaults(shots=200, protocol="adaptive")
    add_settings(parser, "protocol", "tuner", "array")


def main(args: argparse.Namespace) -> None:
    """Write the record, headed by all that it takes to simulate it again."""
    check_output(args.output, "record", [v for k, v in vars(args).items() if k != "output"])
    if os.path.lexists(args.output) and not args.overwrite:
        raise InputError(f"{args.output} exists: choose another name, or give --overwrite")
    settings = gather(args)
    model = make_model(settings)
    truth, temperature = make_truth(args, model)
    if args.true_floor is not None:
        if (floor := as_floor(args.true_floor)) is None:
            raise InputError("--true-floor is that of the data, and cannot be unknown")
        truth = altered(truth, floor=floor)
    seed = secrets.randbelow(10**9) if args.seed is None else args.seed
    make = make_tuner if "knobs" in settings else make_protocol
    protocol, array = make(args, model, settings), array_of(settings)
    photons = None if args.photons is None else _detector(args.photons, model)
    spreads = {name: s for name in _SPREADS if (s := vars(args)[f"{name}_spread"]) is not None}
    kelvin, photons = _unequal(temperature, photons, spreads, array["sites"], seed)
    landscape = {}
    if "knobs" in settings:
        if "temperature" in spreads:
            raise InputError("with --knobs, all the sites have one temperature")
        kelvin, landscape["coldest at"] = bowl(settings, temperature, as_integer(seed, "seed", 0))
    record = simulate(
        protocol, kelvin, args.shots, truth=truth, photons=photons, seed=seed, **array
    )

    explore = 0 if args.protocol == "schedule" else exploration(settings)
    facts = {
        "temperature": show(temperature, "K"),
        **landscape,
        **describe_model(truth),
        "protocol": f"{args.protocol}, explore {explore:g}" if explore else args.protocol,
        **({"photons": args.photons} if photons else {}),
        **{name: f"{value:g}" for name, value in array.items() if value is not None},
        **{f"{name} spread": f"{100 * spread:g}%" for name, spread in spreads.items()},
        "seed": str(seed),
    }
    lines = ["Simulated data, not a measurement.", *(f"{k}: {v}" for k, v in facts.items())]
    record.write(args.output, comment=spell("\n".join(lines), "ascii"))
    say_report({"simulated": f"{args.output}: {describe_record(record)}", **facts})
    if args.plot and landscape:
        plot_minimum(args.plot, series(model, record, by=[*record.labels]).minimum())
    elif args.plot:
        plot_result(args.plot, model, record, estimate(model, record), live=False)


def _unequal(
    temperature: float, photons: Any, spreads: dict[str, float], sites: int | None, seed: int
) -> tuple[Any, Any]:
    """Return a temperature and a calibration for each site, drawn with some spreads."""
    if not spreads:
        return temperature, photons
    for name, spread in spreads.items():
        if sites is None or not 0 <= spread < 1:
            raise InputError(f"--{name}-spread is a share below 1, as in 10%, and needs --sites")
        if name != "temperature" and not isinstance(photons, PhotonCalibration):
            raise InputError(f"--{name}-spread needs --photons, with one set of peaks")
    luck = np.random.default_rng([as_integer(seed, "seed", 0), 1]).normal(size=(3, sites or 1))
    hotter, brighter, higher = luck * [[spreads.get(name, 0)] for name in _SPREADS]
    if spreads.keys() - {"temperature"}:
        photons = [
            PhotonCalibration(
                photons.offset + shift * photons.spacing,
                gain * photons.spacing,
                photons.widths,
                photons.weights,
            )
            for shift, gain in zip(higher, np.exp(brighter), strict=True)
        ]
    return temperature * np.exp(hotter), photons


def _detector(text: str, model: Model) -> Calibrations:
    """Return the calibration of two centres and a width, or of a file of counts."""
    if os.path.exists(text):
        return calibrate(text, None, 2 if isinstance(model.loading, SingleAtom) else None)
    match = re.fullmatch(",".join([rf"\s*({NUMBER})\s*"] * 3), text)
    empty, atom, width = map(float, match.groups()) if match else (0, 0, 0)
    if not (atom > empty and width > 0):
        raise InputError(
            "--photons is a file of counts, or the counts of no atom and of one and the peaks' "
            f"width, as in 200,350,25, not {text!r:.60}"
        )
    return PhotonCalibration(empty, atom - empty, (width, width), (0.5, 0.5))
