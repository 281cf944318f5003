"""Loads a MAT or HDF5 file, as a program of its own: a damaged file can crash the libraries that read these.

It is run by its path, with the file and a limit in bytes, and imports nothing of ours. It writes one line of JSON,
and then each array that the line lists as little-endian float64.
"""

import io
import json
import struct
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

MOST_COLUMNS = 64
_MOST_PACKED = 1100  # times: the best that deflate can do
_MOST_ITEMS = 5000
_DEEPEST = 8


def _from_mat(path: Path, found: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    from scipy.io import loadmat

    data = path.read_bytes()
    end, order = 128, "<" if data[126:128] == b"IM" else ">"
    while end + 8 <= len(data) and end + 8 + (size := struct.unpack_from(f"{order}I", data, end + 4)[0]) <= len(data):
        if not size:
            break
        end += 8 + size
    found["cut_short"] = end < len(data)
    variables = loadmat(io.BytesIO(data[:end]), simplify_cells=True)
    yield from _nested("", {name: value for name, value in variables.items() if not name.startswith("__")})


def _nested(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if name.count("/") > _DEEPEST:
        return
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _nested(f"{name}/{key}", inner)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        for number, inner in enumerate(value[:16] if np.iterable(value) else [], 1):
            yield from _nested(f"{name}/{number}", inner)
    else:
        yield name, value


def _from_hdf5(path: Path, most: int) -> Iterator[tuple[str, Any]]:
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        names: list[str] = []
        file.visit(names.append)
        for name in ("", *(f"/{name}" for name in names[:_MOST_ITEMS] if not str(name).startswith("#"))):
            item = file[name or "/"]
            attributes = {key: item.attrs[key] for key in list(item.attrs)[:100]}
            yield from ((f"{name}@{key}", value) for key, value in attributes.items())
            if not isinstance(item, h5py.Dataset):
                continue
            # A dataset can claim any size, and can point into other files.
            honest = not (item.is_virtual or item.external) and item.shape is not None
            narrow = honest and (item.ndim < 2 or (item.ndim == 2 and min(item.shape) <= MOST_COLUMNS))
            if not narrow or item.nbytes > min(most, _MOST_PACKED * item.id.get_storage_size()):
                yield name, None
            elif attributes.get("MATLAB_class") == b"char":
                yield name, "".join(map(chr, item[()].ravel()[:5000]))
            else:
                yield name, item[()]


def _plain(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Text, a number, an array (rows, columns), or None for anything else."""
    array = np.squeeze(np.asarray(value))
    if array.dtype.names:
        for key in array.dtype.names:
            yield from _plain(f"{name}/{key}", array[key])
    elif array.ndim == 0 and isinstance(item := array.item(), str | bytes):
        yield name, (item if isinstance(item, str) else item.decode("utf-8", "replace"))[:5000]
    elif array.dtype.kind not in "fiub" or array.ndim > 2 or not array.size:
        yield name, None
    elif array.ndim == 0:
        yield name, float(array)
    else:
        table = array[:, None] if array.ndim == 1 else array if array.shape[0] >= array.shape[1] else array.T
        yield name, table if table.shape[1] <= MOST_COLUMNS and "@" not in name else None


def load(path: Path, most: int, out: BinaryIO) -> None:
    size = path.stat().st_size
    most = min(most, _MOST_PACKED * size)
    if sys.platform == "linux":
        import resource

        room = 2**30 + 4 * min(most, 50 * size)
        if resource.getrlimit(resource.RLIMIT_DATA)[1] == resource.RLIM_INFINITY:
            resource.setrlimit(resource.RLIMIT_DATA, (room, room))
    found: dict[str, Any] = {"cut_short": False, "facts": {}, "shapes": {}, "contents": []}
    arrays: list[Any] = []
    try:
        with path.open("rb") as file:
            is_mat = file.read(10).startswith(b"MATLAB 5")
        items = _from_mat(path, found) if is_mat else _from_hdf5(path, most)
        for name, value in (plain for item in items for plain in _plain(*item)):
            name = name.lstrip("/")[:200]
            if "@" not in name and len(found["contents"]) < _MOST_ITEMS:
                found["contents"].append(name)
            if isinstance(value, np.ndarray) and name not in found["shapes"] and len(arrays) < _MOST_ITEMS:
                if (most := most - 8 * value.size) < 0:
                    raise MemoryError("its arrays are larger than the limit")
                found["shapes"][name] = value.shape
                arrays.append(value)
            elif isinstance(value, str | float):
                found["facts"][name] = value
    except Exception as error:  # whatever the libraries raise
        found, arrays = {"error": str(error)[:150] or type(error).__name__}, []
    out.write(json.dumps(found).encode() + b"\n")
    for array in arrays:
        for column in array.T:
            out.write(column.astype("<f8").tobytes())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    load(Path(sys.argv[1]), int(sys.argv[2]), sys.stdout.buffer)
