"""Flags that several commands share, other than the settings."""

import argparse
from typing import Any

import numpy as np

from .._base.checks import as_floats
from .._base.errors import InputError
from .._inference.model import Model
from .._protocols.array import TweezerArray, as_sites
from .._protocols.protocol import Protocol
from .._protocols.standard import Adaptive, APriori, Schedule
from .numbers import number, typed_times
from .output import OUTPUT_FLAGS
from .settings import Settings

PROTOCOLS: dict[str, Any] = {"adaptive": Adaptive, "a-priori": APriori, "schedule": Schedule}

_FLAGS: dict[str, dict[str, Any]] = {
    **OUTPUT_FLAGS,
    "protocol": {"choices": PROTOCOLS, "help": "how to choose release times (default: adaptive)"},
    "times": {"help": "the candidates or the schedule, as in 0,5us,20us or FIRST:LAST:STEP"},
    "shots": {"type": int, "metavar": "N", "help": "how many shots"},
    "precision": {"type": number, "metavar": "SHARE", "help": "the target error, as in 5%%"},
    "temperature": {"help": "the true one (default: the geometric mean of the prior's bounds)"},
    "baseline": {
        "type": number,
        "help": "the true λ or survival (default: the model's, or else 1 or 0.95)",
    },
}


def add_options(parser: argparse.ArgumentParser, *names: str) -> None:
    """Add some of the shared flags."""
    for name in names:
        parser.add_argument(f"--{name}", **_FLAGS[name])


def release_times(args: argparse.Namespace) -> list[float] | None:
    """Return the times of --times, in seconds."""
    return (
        None
        if args.times is None
        else as_floats(typed_times(args.times), "--times", "s").ravel().tolist()
    )


def exploration(settings: Settings) -> float:
    """Return the share of the shots that explore."""
    return number(settings.get("explore", 0), "explore")


def array_of(settings: Settings) -> dict[str, Any]:
    """Return the keywords `sites` and `filling`, which are None for one tweezer."""
    depths = settings.get("depths")
    sites = len(_listed(depths)) if depths else settings.get("sites")
    return {
        "sites": None if sites is None else as_sites(_whole(number(sites, "sites"))),
        "filling": number(settings["filling"], "filling") if "filling" in settings else None,
    }


def _whole(value: float) -> float:
    return int(value) if value.is_integer() else value


def _listed(values: Any) -> list[Any]:
    return (
        values.split(",") if isinstance(values, str) else list(np.ravel(np.array(values, object)))
    )


def make_protocol(
    args: argparse.Namespace, model: Model, settings: Settings, **journal: Any
) -> Protocol:
    """Return the protocol of --protocol and --times. An adaptive one knows an array's sites."""
    times, kind = release_times(args), PROTOCOLS[args.protocol or "adaptive"]
    if kind is Schedule and times is None:
        raise InputError("--protocol schedule needs --times")
    if kind is Schedule and vars(args).get("explore") is not None:
        raise InputError("--explore does not apply to a schedule, which keeps to its --times")
    options = journal if kind is Schedule else journal | {"explore": exploration(settings)}
    if "depths" in settings:
        if kind is not Adaptive:
            raise InputError("--depths needs the adaptive protocol")
        return TweezerArray(model, depths=_listed(settings["depths"]), times=times, **options)
    if kind is Adaptive and "sites" in settings:
        return TweezerArray(model, array_of(settings)["sites"], times=times, **options)
    protocol: Protocol = kind(model, times, **options)
    return protocol


def make_truth(args: argparse.Namespace, model: Model) -> tuple[Model, float]:
    """Return the model with nothing unknown, and the temperature in kelvin."""
    from .._simulation.plan import assumed_truth  # which a run has no need of

    return assumed_truth(model, args.temperature, args.baseline)
