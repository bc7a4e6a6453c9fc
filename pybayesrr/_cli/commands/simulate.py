"""Simulate an experiment, and write a record that fit reads."""

import argparse
import os
import re
import secrets

from ..._base.errors import InputError
from ..._base.files import refuse_journal
from ..._base.formatting import show
from ..._base.frozen import altered
from ..._imaging.calibration import PhotonCalibration
from ..._inference.estimate import estimate
from ..._inference.loading import SingleAtom
from ..._inference.model import Model
from ..._simulation.simulate import simulate
from ..build import as_floor, make_model
from ..console import spell
from ..data import calibrate
from ..numbers import NUMBER
from ..options import add_options, exploration, make_protocol, make_truth
from ..output import describe_model, describe_record, plot_result, say_report
from ..settings import add_settings, gather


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
    parser.set_defaults(shots=200, protocol="adaptive")
    add_settings(parser, "protocol")


def main(args: argparse.Namespace) -> None:
    """Write the record, headed by all that it takes to simulate it again."""
    refuse_journal(args.output)
    if os.path.lexists(args.output) and not args.overwrite:
        raise InputError(f"{args.output} exists: choose another name, or give --overwrite")
    settings = gather(args)
    model = make_model(settings)
    truth, temperature = make_truth(args, model)
    if args.true_floor is not None:
        if (floor := as_floor(args.true_floor)) is None:
            raise InputError("--true-floor is that of the data, and cannot be unknown")
        truth = altered(truth, floor=floor)
    photons = None if args.photons is None else _detector(args.photons, model)
    seed = secrets.randbelow(10**9) if args.seed is None else args.seed
    protocol = make_protocol(args, model, explore := exploration(settings))
    record = simulate(protocol, temperature, args.shots, truth=truth, photons=photons, seed=seed)

    explores = explore > 0 and args.protocol != "schedule"
    facts = {
        "temperature": show(temperature, "K"),
        **describe_model(truth),
        "protocol": args.protocol + f", explore {explore:g}" * explores,
        **({"photons": args.photons} if photons else {}),
        "seed": str(seed),
    }
    lines = ["Simulated data, not a measurement.", *(f"{k}: {v}" for k, v in facts.items())]
    record.write(args.output, comment=spell("\n".join(lines), "ascii"))
    say_report({"simulated": f"{args.output}: {describe_record(record)}", **facts})
    if args.plot:
        plot_result(args.plot, model, record, estimate(model, record), live=False)


def _detector(text: str, model: Model) -> PhotonCalibration:
    """Return the calibration of two centres and a width, or of a file of counts."""
    if os.path.exists(text):
        return calibrate(text, None, 2 if isinstance(model.loading, SingleAtom) else None)[0]
    match = re.fullmatch(",".join([rf"\s*({NUMBER})\s*"] * 3), text)
    empty, atom, width = map(float, match.groups()) if match else (0, 0, 0)
    if not (atom > empty and width > 0):
        raise InputError(
            "--photons is a file of counts, or the counts of no atom and of one and the peaks' "
            f"width, as in 200,350,25, not {text!r:.60}"
        )
    return PhotonCalibration(empty, atom - empty, (width, width), (0.5, 0.5))
