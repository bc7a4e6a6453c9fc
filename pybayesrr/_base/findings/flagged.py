"""The findings of one result, and which of them are causes."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping

from .catalogue import FLAGS
from .finding import Finding

# By flag. A bare sentence stands for a stored finding.
Findings = dict[str, Finding | str]
Advice = Mapping[str, Finding | str]

_RANK = {flag: rank for rank, flag in enumerate(FLAGS)}


def by_flag(*findings: Finding | None) -> Findings:
    """Return those of some findings that are not None, by their flags."""
    return {finding.flag: finding for finding in findings if finding is not None}


def ranked(flags: Iterable[str]) -> tuple[str, ...]:
    """Return some flags with causes first. One that a stored record made up comes last."""
    return tuple(sorted(flags, key=lambda flag: _RANK.get(flag, len(_RANK))))


def causes(flags: Collection[str]) -> dict[str, str]:
    """Return the first cause of each of some flags that follows from another of them."""
    found: dict[str, str] = {}
    for cause in ranked(FLAGS.keys() & flags):
        for flag in FLAGS[cause].explains:
            if flag in flags:
                found.setdefault(flag, found.get(cause, cause))
    return found


def worded(findings: Advice) -> dict[str, str]:
    """Return the sentence of each finding, with causes first."""
    return {flag: str(findings[flag]) for flag in ranked(findings)}


class Flagged:
    """A result that says whether it can be trusted."""

    _advice: Advice

    @property
    def flags(self) -> tuple[str, ...]:
        """What is doubtful, in a short string each, with causes first. Empty if nothing is."""
        return ranked(self._advice)

    @property
    def advice(self) -> dict[str, str]:
        """For each flag, a sentence on what to do."""
        return worded(self._advice)


def findings_of(result: Flagged) -> Findings:
    """Return a result's findings, not yet worded."""
    return dict(result._advice)  # noqa: SLF001 (its owner's door)
