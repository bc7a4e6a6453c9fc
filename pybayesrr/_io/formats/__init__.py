"""The formats that `read` opens: a module for each, and a line in one of the lists below.

A module for files has ``table(file: File)``, and one for folders ``folder(path, name, stack)``.
Each returns a `Table`, or None to let the next in its list try. It is imported only when tried.
"""

_HDF5 = rb"(.{512})?\x89HDF\r\n\x1a\n"  # MATLAB puts a header before it

# A module, and a pattern for how its files start.
FILES = (
    ("npy", rb"\x93NUMPY|PK\x03\x04"),
    ("labscript", _HDF5),
    ("ndscan", _HDF5),
    ("datasets", _HDF5),
    ("matlab", rb"MATLAB 5\.0"),
    ("journal_table", rb".{0,8}#.{0,8}p\0?y\0?b\0?a\0?y"),
    ("delimited", rb""),
)
FOLDERS = ("labscript",)
