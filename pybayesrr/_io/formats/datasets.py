"""Any datasets in HDF5, such as the results of ARTIQ or a netCDF-4 file of xarray."""

from typing import Any

from ..._base.quantities import unit_attribute
from ..._base.written import symbol
from ..tables.table import Table
from ..tables.trees import from_tree
from .cf import decoded, with_text
from .file import File
from .hdf5 import note_artiq_unit
from .hdf5_tree import as_array, datasets_in


def table(file: File) -> Table:
    """Return the datasets as a table."""
    # ARTIQ's /archive holds what the experiment read, which is from earlier runs.
    is_artiq = hasattr(file.hdf5.get("datasets"), "visititems")
    is_netcdf = "_NCProperties" in file.hdf5.attrs
    datasets = {
        path: dataset
        for path, dataset in datasets_in(file, "datasets" if is_artiq else "/").items()
        # netCDF keeps an empty dataset for each axis that has no coordinates.
        if "not a netCDF" not in str(_attributes(dataset).get("NAME"))
    }
    arrays = {
        path: (
            decoded(as_array(dataset), _attributes(dataset), _fill(dataset) if is_netcdf else None),
            _dims(dataset),
        )
        for path, dataset in datasets.items()
    }
    arrays = with_text(arrays)
    found = from_tree({path: values for path, (values, _) in arrays.items()}, file.name)
    found.appended = True
    for column, path in enumerate(found.paths):
        if not (attributes := _attributes(datasets.get(path))):
            continue
        if unit := unit_attribute(attributes):
            if is_artiq or "scale" in attributes:
                note_artiq_unit(found, column, unit, attributes.get("scale"))
            else:
                found.notes[column] = symbol(unit)
        if dims := arrays[path][1]:
            found.dims[column] = dims
    return found


def _dims(dataset: Any) -> tuple[str, ...]:
    """Return the names of a dataset's axes, if it has scales or is one."""
    attributes = _attributes(dataset)
    if not attributes or not ("DIMENSION_LIST" in attributes or dataset.is_scale):
        return ()
    scales = (axis[0] if len(axis) else dataset for axis in dataset.dims)
    return tuple(scale.name.rpartition("/")[2] for scale in scales)


def _attributes(dataset: Any) -> Any:
    return getattr(dataset, "attrs", {})


def _fill(dataset: Any) -> Any:
    """Return what stands for a value that was never written. HDF5's own zero tells nothing."""
    is_number = hasattr(dataset, "dtype") and dataset.dtype.kind in "iuf"
    return dataset.fillvalue if is_number and dataset.fillvalue else None
