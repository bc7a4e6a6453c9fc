"""Simulate an experiment, and write a record that fit reads."""

import argparse
import os
import secrets

from .._base.errors import InputError
from .._base.files import refuse_journal
from .._base.formatting import show
from .._inference.estimate import estimate
from .._simulation.simulate import simulate
from .build import make_model
from .console import spell
from .options import add_options, make_protocol, make_truth
from .output import describe_model, describe_record, plot_result, say_report
from .settings import add_settings, gather


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags."""
    parser.add_argument("--output", required=True, metavar="FILE", help=".csv, .tsv or .npz")
    parser.add_argument("--overwrite", action="store_true", help="replace it if it exists")
    parser.add_argument("--seed", type=int, metavar="N", help="default: a new one, which is shown")
    add_options(parser, "temperature", "baseline", "shots", "protocol", "times", "plot")
    parser.set_defaults(shots=200, protocol="adaptive")
    add_settings(parser)


def main(args: argparse.Namespace) -> None:
    """Write the record, headed by all that it takes to simulate it again."""
    refuse_journal(args.output)
    if os.path.lexists(args.output) and not args.overwrite:
        raise InputError(f"{args.output} exists: choose another name, or give --overwrite")
    model = make_model(gather(args))
    truth, temperature = make_truth(args, model)
    seed = secrets.randbelow(10**9) if args.seed is None else args.seed
    record = simulate(make_protocol(args, model), temperature, args.shots, truth=truth, seed=seed)

    facts = {
        "temperature": show(temperature, "K"),
        **describe_model(truth),
        "protocol": args.protocol,
        "seed": str(seed),
    }
    lines = ["Simulated data, not a measurement.", *(f"{k}: {v}" for k, v in facts.items())]
    record.write(args.output, comment=spell("\n".join(lines), "ascii"))
    say_report({"simulated": f"{args.output}: {describe_record(record)}", **facts})
    if args.plot:
        plot_result(args.plot, model, record, estimate(model, record), live=False)
