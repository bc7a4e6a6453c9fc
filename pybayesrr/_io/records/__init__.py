"""Lining columns up as rows, cleaning and counting them, and judging what was not read."""
