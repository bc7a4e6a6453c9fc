"""Find the best release time, and the shots that a target precision takes."""

import argparse

from ..._inference.loading import Poisson
from ..._protocols.standard import Adaptive
from ..._report.describe import describe_model
from ..._simulation.display import report
from ..._simulation.plan import plan
from ..build import make_model
from ..options import add_options, array_of, exploration, make_truth, release_times
from ..output import figure, say_json, say_report
from ..settings import add_settings, gather


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags."""
    add_options(parser, "precision", "temperature", "baseline", "times", "json", "plot")
    parser.set_defaults(precision=0.05)
    add_settings(parser, "protocol", "array", without=["depths"])


def main(args: argparse.Namespace) -> None:
    """Print what each protocol costs, and what that assumes."""
    settings = gather(args)
    model, times = make_model(settings), release_times(args)
    truth, temperature = make_truth(args, model)
    result = plan(
        model,
        temperature=None if args.temperature is None else temperature,
        precision=args.precision,
        baseline=args.baseline,
        times=times,
        explore=exploration(settings),
        progress=True,
        **array_of(settings),
    )
    if args.json:
        say_json(result.to_dict())
    else:
        say_report(describe_model(model), *report(result.to_dict(), "--{}"))
    if args.plot:
        with figure(args.plot) as sheet:
            from ... import plot
            from ...plot._axes import title

            # While λ is unknown and no atom has been seen, there would be no gain to show.
            axes = plot.information_gain(Adaptive(truth, times), ax=sheet.subplots())
            name = "λ" if isinstance(model.loading, Poisson) else "survival"
            given = f"given {name} {result.baseline:g}"
            title(axes, "The first shot", "over the whole prior", given)
