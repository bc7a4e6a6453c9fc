"""A run's state, for a notebook."""

from .._base.blocks import Doubts, as_html
from .._base.findings import findings_of
from .._base.formatting import show
from .._data.record import Record, shots_of
from .._data.rows import held
from .._inference import display
from .._inference.estimate import Estimate


def state_as_html(
    title: str, record: Record, result: Estimate, next_time: float, journal: str | None
) -> str:
    """Return what has been told, the estimate from it, and what comes next."""
    shots = shots_of(record)
    atoms, trials = (int(column.sum()) for column in shots.totals)
    state = {"shots": f"{len(shots.times)}, with {atoms} atoms in {trials} trials"}
    if held(shots, "photons") is not None:
        state["photon counts"] = "not calibrated yet"
        if shots.readout is not None:
            misread = f", {shots.readout.misread:.2%} misread" if shots.readout.peaks else ""
            corrected = ", corrected for a change of the light" * (shots.measured is not None)
            state["photon counts"] = f"calibrated{misread}{corrected}"
    if shots.labels:
        state["labels"] = ", ".join(shots.labels)
    state |= {"next release": show(next_time, "s"), "journal": journal or "none"}
    estimate = display.blocks(result.to_dict()) if trials else [{"temperature": "no estimate yet"}]
    findings = findings_of(result if trials else record)
    return as_html(title, *estimate, state, Doubts(findings))
