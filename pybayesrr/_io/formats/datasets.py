"""Datasets in HDF5, as ARTIQ and MATLAB 7.3 write them."""

from ..arrays import ArrayTable, from_array, from_arrays
from ..file import File
from ..hdf5 import datasets_in
from ..table import MAX_ROWS


def table(file: File) -> ArrayTable:
    """Return the datasets as a table."""
    datasets = datasets_in(file.hdf5)
    if len(datasets) == 1:
        (lone,) = datasets.values()
        if "MATLAB_class" in lone.attrs and lone.size <= MAX_ROWS and 1 not in lone.shape:
            return from_array(lone[()].T, file.name)  # MATLAB stores columns first
    return from_arrays(datasets, file.name)
