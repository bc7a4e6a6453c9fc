"""What the formats that are kept in HDF5 share."""

from typing import Any

from .._base.errors import optional

_NOT_NUMBERS = (b"char", b"string", b"table", b"duration", b"datetime", b"categorical", b"cell")


def open_hdf5(file: Any) -> Any:
    """Open a file object with h5py, which then takes no lock that a running lab could meet."""
    return optional("h5py", "hdf5").File(file, "r")


def datasets_in(root: Any) -> dict[str, Any]:
    """Return the datasets of a file by their paths."""
    found = {}

    def visit(path: str, node: Any) -> None:
        # MATLAB stores these as integers that only it can interpret.
        opaque = node.attrs.get("MATLAB_class") in _NOT_NUMBERS or "MATLAB_empty" in node.attrs
        if getattr(node, "shape", None) is not None and not opaque and not path.startswith("#"):
            found[path] = node

    # ARTIQ's /archive holds what the experiment read, which is from earlier runs.
    root.get("datasets", root).visititems(visit)
    return found
