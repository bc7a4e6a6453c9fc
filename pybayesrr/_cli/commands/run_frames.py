"""The frames that a line of `run` names, and the site map with which they are counted."""

from __future__ import annotations

import argparse
import functools
import math
from contextlib import ExitStack
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import as_numbers
from ..._base.errors import InputError, reading
from ..._batch.sandbox import read_safely
from ..._imaging.site_map import SiteMap
from ..._io import read_images
from ..._io.columns.picks import locate, whole
from ..._io.sources import open_table
from ..._io.tables.trees import MatrixTable
from ..data import read_options

_ROLES = "frames", "frames_before"
_MOST_PIXELS = 2**28


class Frames:
    """Reads a shot's frames from disk, and tells them to a run."""

    def __init__(self, args: argparse.Namespace) -> None:
        # Only the options count, since a TOML file describes whole scans.
        self._columns = read_options({"columns": args.columns})["columns"] or {}
        if not self._columns.keys() <= {*_ROLES}:
            raise InputError("--columns can only name frames and frames_before, in a shot's files")
        self._positions, self._map = vars(args)["site-map"], None
        self.sites: int | None = None
        if args.site_frames is not None:
            reader = functools.partial(read_images, site_map=self._positions)
            if not (found := read_safely(reader, args.site_frames)[None].frames):
                raise InputError(f"{args.site_frames}: --site-frames needs a stack of frames")
            self._map = found[0]
            self.sites = len(self._map.positions)
        elif self._positions is not None:
            from ..._imaging.sites.text_file import read_positions

            self.sites = len(read_positions(self._positions))

    def tell(self, run: Any, time: float, paths: list[str], labels: dict[str, float]) -> None:
        """Tell the frame after the release, and any before it. One file may hold both."""
        if len(paths) not in (1, 2):
            raise InputError("expected frames AFTER, or frames AFTER BEFORE, with files' names")
        if len(paths) == 1 and "frames_before" in self._columns:
            paths = paths * 2
        frames = [
            _frame(path, self._columns.get(role)) for path, role in zip(paths, _ROLES, strict=False)
        ]
        if len({frame.shape for frame in frames}) > 1:
            raise InputError(f"the frames have the shapes {frames[0].shape} and {frames[1].shape}")
        site_map = self._map or self._map_from(run, frames)
        before = frames[1] if len(frames) > 1 else None
        run.tell_frames(time, frames[0], site_map, before=before, labels=labels or None)
        self._map = site_map

    def _map_from(self, run: Any, frames: list[NDArray[Any]]) -> SiteMap:
        """Return the map of known positions, with the spots' width from one shot."""
        positions = self._positions or run.record.positions
        if positions is None or run.record.sites is None:
            raise InputError("frames need their sites: start with --site-frames or --site-map")
        return SiteMap.fit(np.stack(frames), positions=positions)


def _frame(path: str, wanted: str | None) -> NDArray[Any]:
    """Return the one frame in a file, or in the part of it that is `wanted`."""
    with ExitStack() as files, reading(path):
        table = open_table(path, files)
        table = table.whole if isinstance(table, MatrixTable) else table
        columns = range(len(table.names))
        if wanted is None and table.flat and len(columns) > 1:  # text, with a column for each
            return np.column_stack(table.numbers(columns))
        pictures = [whole(table, column) for column in columns if len(table.shape(column)) > 1]
        if wanted is not None or len(pictures) == 1:
            pick = pictures[0] if wanted is None else locate(table, wanted)
            stack = table.sliceable(pick.column).view(pick.part or ())
            size = math.prod(stack.shape)
            if len(stack.shape) > 1 and math.prod(stack.shape[-2:]) == size <= _MOST_PIXELS:
                return as_numbers(stack[...], "a frame").reshape(stack.shape[-2:])
        held = [f"{pick.spelling} {table.shape(pick.column)}" for pick in pictures[:5]]
        raise table.error(
            f"one frame is needed, and it holds {', '.join(held) or 'none'}: say which with "
            "--columns, as in frames=NAME[1],frames_before=NAME[0]"
        )
