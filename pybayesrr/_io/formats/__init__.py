"""The formats that `read` opens: a module for each, and a line in one of the lists below.

A module for files has ``table(file: File)``, and one for folders ``folder(path, name, stack)``.
Each returns a `Table`, or None to let the next in its list try. It is imported only when tried.
"""

_HDF5 = rb"(.{512})?\x89HDF\r\n\x1a\n"  # MATLAB puts a header before it
_SPACE = rb"[\s\0\xef\xbb\xbf\xfe\xff]*"  # in any encoding

# A module, and a pattern for how its files start.
FILES = (
    ("workbook", rb"PK\x03\x04|\xd0\xcf\x11\xe0"),
    ("npy", rb"\x93NUMPY|PK\x03\x04"),
    ("labscript", _HDF5),
    ("ndscan", _HDF5),
    ("matlab73", _HDF5),
    ("datasets", _HDF5),
    ("netcdf", rb"CDF[\x01\x02]"),
    ("matlab", rb"MATLAB 5\.0"),
    ("octave", rb"Octave-1-[LB]|.*# type: "),
    ("json_text", _SPACE + rb"[\[{]"),
    ("journal_table", rb".{0,99}j\0?o\0?u\0?r\0?n\0?a\0?l"),
    ("delimited", rb""),
)
FOLDERS = ("labscript", "column_files")
