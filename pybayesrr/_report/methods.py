"""How a result was obtained, as a paper would say it."""

from .. import __version__
from .._base.blocks import Table
from .._base.formatting import show
from .._data.record import shots_of
from .._inference import display
from .._inference.estimate import Estimate
from .._inference.loading import SingleAtom, known_baseline
from .._inference.series import shown_of
from .._inference.series.display import line_rows
from .._inference.surface.minimum import blocks_of
from .._physics.recapture import ballistic_options
from .account import Account
from .describe import describe_model, describe_record

_PAPER = "J. Glatthard et al., PRX Quantum 3, 040330 (2022)"


def methods_of(account: Account) -> str:
    """Return a few sentences, with the citation. They name any flags, so that none is lost."""
    model, result, sites = account.model, account.result, account.first.sites
    data, shared = describe_record(*account.records.values()), False
    if isinstance(result, Estimate):
        values = result.to_dict()
        subject, systematics = f"The temperature, {display.reading(values)},", values["systematics"]
        subject = subject[:-1] + " at 95%," if result.upper_limit else subject
        data += f", pooled over {len(sites)} sites" if sites and len(sites) > 1 else ""
    else:
        shown = shown_of(result)
        subject = f"The temperature for each {shown.by} ({len(result)} in all)"
        systematics, shared = shown.systematics, shown.shared_baseline

    physics = "that work's formula for the recapture probability"
    if callable(model.recapture):
        physics = "our own function for the recapture probability"
    elif ballistic_options(model.recapture):
        physics = "ballistic trajectories in three dimensions"
    if (words := describe_model(model)["recapture"]) != "analytic":
        physics += f" ({words.removeprefix('analytic, ').removeprefix('ballistic, ')})"
    single, known = isinstance(model.loading, SingleAtom), known_baseline(model.loading)
    loading = "single atoms with their survival" if single else "Poisson loading with its mean"
    loading += " integrated out" if known is None else f" fixed at {known:g}"
    loading += " as one for all the points" * (shared and known is None)
    low, high = (show(bound, "K") for bound in model.prior)

    sentences = [
        f"{subject} was estimated by release and recapture from {data}, with the Bayesian method "
        f"of {_PAPER}, as implemented in pybayesrr {__version__}.",
        f"We used {physics}, {loading}, and a prior uniform in log T from {low} to {high}.",
    ]
    if shots_of(account.first).photons is not None:
        sentences.append("The atoms were inferred from each image's photon count.")
    if account.line:
        rows = line_rows(account.line.to_dict())
        sentences.append(f"A line through the points' likelihoods has the slope {rows['slope']}.")
    if account.minimum:
        table = blocks_of(account.minimum)[0]
        assert isinstance(table, Table)
        where = ", ".join(f"{knob} = {best}" for knob, best, _ in table.rows)
        sentences.append(f"A smooth surface through the points is coldest at {where}.")
    if systematics:
        causes = ", ".join(cause.replace("_", " ") for cause in systematics)
        sentences.append(f"The systematic error propagates the uncertainty of the {causes}.")
    if account.findings:
        sentences.append(f"[Flagged: {', '.join(account.findings)}. Resolve before publishing.]")
    return " ".join(sentences)
