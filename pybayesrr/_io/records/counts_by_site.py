"""Moved to `counts`."""

from .counts import CountsRead as CountsRead
