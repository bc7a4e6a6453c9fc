"""Which column filled which role of a record, for every report."""

from .._data.record import Record, units_of


def columns_json(record: Record) -> dict[str, dict[str, str | None]]:
    """Return the column and the unit of each role. Empty unless the record was read."""
    units = units_of(record)
    return {
        role: {"column": column, "unit": units.get(role)} for role, column in record.columns.items()
    }


def columns_text(record: Record) -> str:
    """Return the same on one line, as in ``time = t in µs, atoms = recaptured``."""
    units = {role: f" in {unit.replace('us', 'µs')}" for role, unit in units_of(record).items()}
    return ", ".join(
        f"{role} = {'column ' * column.isdecimal()}{column}{units.get(role, '')}"
        for role, column in record.columns.items()
    )
