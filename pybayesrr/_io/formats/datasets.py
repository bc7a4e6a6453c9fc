"""Any datasets in HDF5, such as the results of ARTIQ or a netCDF-4 file of xarray."""

from ..tables.cells import UNITS, as_text, fold
from ..tables.table import Table
from ..tables.trees import from_tree
from .file import File
from .hdf5 import datasets_in, note_artiq_unit


def table(file: File) -> Table:
    """Return the datasets as a table."""
    root = file.hdf5
    # ARTIQ's /archive holds what the experiment read, which is from earlier runs.
    is_artiq = hasattr(root.get("datasets"), "visititems")
    datasets = datasets_in(root["datasets"] if is_artiq else root)
    # netCDF keeps an empty dataset for each axis that has no coordinates.
    kept = {p: d for p, d in datasets.items() if "not a netCDF" not in str(d.attrs.get("NAME"))}
    found = from_tree(kept, file.name)
    found.appended = True
    for column, path in enumerate(found.paths):
        if (dataset := kept.get(path)) is None:
            continue
        attributes = dataset.attrs
        unit = attributes.get("unit", attributes.get("units"))
        if unit is not None and (is_artiq or "scale" in attributes):
            note_artiq_unit(found, column, unit, attributes.get("scale"))
        elif unit is not None:
            found.notes[column] = UNITS.get(fold(as_text(unit)), as_text(unit))
        if "DIMENSION_LIST" in attributes or dataset.is_scale:
            scales = (axis[0] if len(axis) else dataset for axis in dataset.dims)
            found.dims[column] = tuple(scale.name.rpartition("/")[2] for scale in scales)
    return found
