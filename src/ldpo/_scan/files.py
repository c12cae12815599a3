"""Tell a scan's format from its content, since its suffix may be anything."""

from collections.abc import Mapping

from .._config.text import read_text
from . import arrays, gaussian, text
from .scan import Request, Scan, assemble

_MAX_BYTES = 200 * 10**6
_NETCDF_OR_HDF5 = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_NUMPY = (b"PK\x03\x04", b"\x93NUM")


def read_scan(request: Request, periodic: Mapping[str, float] | None = None) -> Scan:
    try:
        with request.path.open("rb") as file:
            start = file.read(516)
    except OSError as error:
        raise request.error(f"cannot be read ({error.strerror}). Check its permissions.") from None
    if start.startswith(_NETCDF_OR_HDF5) or start[512:] == b"\x89HDF":  # MATLAB puts a header first
        points = arrays.read_hdf5(request)
    elif start.startswith(_NUMPY):
        points = arrays.read_numpy(request)
    else:
        content = read_text(request.path, _MAX_BYTES)
        points = gaussian.read(request, content) or text.read(request, content)
    return assemble(request, points, periodic or {})
