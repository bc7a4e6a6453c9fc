"""Counting a run's frames, and the note from which a resumed run goes on following their spots."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base.checks import Floats
from .._base.findings import Finding, Findings, findings_of
from .._imaging.site_map import SiteMap, follower


class FrameCounter:
    """Follows the spots of one site map. A `note` on another map is of no use, and is ignored."""

    def __init__(self, site_map: SiteMap, note: dict[str, Any]) -> None:
        self._map, self._centre = site_map, site_map.positions.mean(axis=0).round(3).tolist()
        shift = note["shift"] if note.get("centre") == self._centre else (0.0, 0.0)
        self._follower = follower(site_map, shift)
        # The follower knows better than the map whether the sites have moved.
        self.doubts: Findings = findings_of(site_map)
        self.doubts.pop("sites-moved", None)

    def follows(self, site_map: SiteMap) -> bool:
        """Whether this is its map, or a copy of it."""
        return site_map is self._map or np.array_equal(site_map.positions, self._map.positions)

    def counts(self, frame: Any, before: Any) -> tuple[Floats, Floats | None]:
        """Return each site's counts in a shot's frames."""
        return self._follower.counts(frame, before)

    @property
    def moved(self) -> Finding | str | None:
        """The finding of `sites-moved`. It clears once the shots that it concerns are few."""
        return self._follower.findings.get("sites-moved")

    @property
    def note(self) -> dict[str, Any]:
        """Where the spots are."""
        return {"centre": self._centre, "shift": list(self._follower.shift)}
