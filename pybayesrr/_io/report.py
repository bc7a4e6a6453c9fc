"""Which column filled which role of a record, for every report."""

from .._data.record import Record, shots_of


def columns_json(record: Record) -> dict[str, dict[str, str | None]]:
    """Return the column and the unit of each role. Empty unless the record was read."""
    origin = shots_of(record).origin
    return {role: {"column": column, "unit": unit} for role, (column, unit) in origin.items()}


def columns_text(record: Record) -> str:
    """Return the same on one line, as in ``time = t in µs, atoms = recaptured``."""
    parts = []
    for role, (column, unit) in shots_of(record).origin.items():
        name = f"column {column}" if column.isdecimal() else column
        parts.append(
            f"{role} = {name} in {unit.replace('us', 'µs')}" if unit else f"{role} = {name}"
        )
    return ", ".join(parts)
