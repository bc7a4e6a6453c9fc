"""Find the best release time, and the shots that a target precision takes."""

import argparse

import numpy as np

from .._base.formatting import show
from .._inference.loading import Poisson, known_baseline
from .._inference.stored import model_to_json
from .._protocols.standard import Adaptive
from .._simulation.plan import Design, plan
from .build import make_model
from .options import add_options, make_truth, release_times
from .output import describe_model, figure, say_json, say_report
from .settings import add_settings, gather

_BOUND = "Cramér–Rao bound"
_KEYS = {"fixed times": "schedule", "a priori": "a_priori", _BOUND: "cramer_rao"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags."""
    add_options(parser, "precision", "temperature", "baseline", "times", "json", "plot")
    parser.set_defaults(precision=0.05)
    add_settings(parser)


def main(args: argparse.Namespace) -> None:
    """Print what each protocol costs, and what that assumes."""
    model, times = make_model(gather(args)), release_times(args)
    truth, temperature = make_truth(args, model)
    candidates = None if times is None else np.array(times)
    designs = plan(model, truth, temperature, args.precision, candidates, progress=True)
    bound = designs[_BOUND]
    name = "λ" if isinstance(model.loading, Poisson) else "survival"
    baseline = f"{name} {known_baseline(truth.loading):g}"

    if args.json:
        say_json(
            {
                "temperature": temperature,
                "baseline": known_baseline(truth.loading),
                "precision": args.precision,
                "best_time": bound.times[0],
                "designs": {_KEYS.get(name, name): d._asdict() for name, d in designs.items()},
                "model": model_to_json(model, np.empty(0)),
            }
        )
    else:
        guessed = args.baseline is None and known_baseline(model.loading) is None
        say_report(
            describe_model(model),
            {
                "assuming": show(temperature, "K")
                + " (the middle of the prior; set --temperature)" * (args.temperature is None),
                "": baseline + " (a guess; set --baseline)" * guessed,
                "target": f"an error of {100 * args.precision:g}%, on average over simulated runs",
                "best time": f"{show(bound.times[0], 's')}, if that temperature were known",
            },
            {"": "   shots   calibration   release times"}
            | {name: _row(design) for name, design in designs.items()},
        )
    if args.plot:
        with figure(args.plot) as sheet:
            from .. import plot

            # While λ is unknown and no atom has been seen, there would be no gain to show.
            axes = plot.information_gain(Adaptive(truth, times), ax=sheet.subplots())
            axes.set_title(f"The first shot, over the whole prior, given {baseline}")


def _row(design: Design) -> str:
    times = ", ".join(show(time, "s") for time in design.times) or "chosen shot by shot"
    return f"{design.shots:8}   {design.calibration:11.0%}   {times}"
