"""Where `batch` finds the reader of positions."""

from .sites.text_file import read_positions

__all__ = ["read_positions"]
