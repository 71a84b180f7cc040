"""NetCDF's classic and 64-bit offset formats, and the attributes that all NetCDF files share."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import Array
from .._storage import scratch_array
from .assembly import slabs
from .request import Contents, Request, Stored

_MARKS, PACKING = ("_FillValue", "missing_value"), ("scale_factor", "add_offset")
ATTRIBUTES = (*_MARKS, *PACKING, "_Unsigned")
# What NetCDF puts where nothing was written, if a variable names no fill. Bytes have none.
FLOAT_FILL = 9.969209968386869e36
_DEFAULT_FILLS = {"i2": -32767, "i4": -2147483647, "f4": FLOAT_FILL, "f8": FLOAT_FILL}


def _marks(attributes: Mapping[str, Any], dtype: Any) -> list[Any]:
    """The values that stand for a missing sample."""
    given = [np.ravel(attributes[name]) for name in _MARKS if name in attributes]
    marks = [complex(*mark.item()) for each in given if each.dtype.names for mark in each]
    marks += [mark for each in given if each.dtype.kind in "iufc" for mark in each]
    if dtype.kind == "c":  # a real mark may stand in both parts
        marks += [complex(mark, mark) for mark in marks if not np.iscomplexobj(mark)]
    marks = [mark for mark in marks if not np.isnan(mark)]
    return list(np.array(marks).astype(dtype)) if dtype.kind in "fc" else marks


def decoded(array: Array, attributes: Mapping[str, Any]) -> Array:
    """With NaN where samples are marked as missing, and with packed integers scaled back."""
    marks = _marks(attributes, array.dtype)
    given = {name: np.ravel(attributes[name])[0] for name in PACKING if name in attributes}
    packing = {name: value for name, value in given.items() if value.dtype.kind in "iuf"}
    is_unsigned = array.dtype.kind == "i" and attributes.get("_Unsigned") in ("true", b"true")
    if not (marks or packing or is_unsigned):
        return array
    scale, offset = packing.get("scale_factor", 1), packing.get("add_offset", 0)
    dtype = np.result_type(array.dtype, np.float32, *(each.dtype for each in packing.values()))
    values = scratch_array(array.shape, dtype)
    for slab in slabs(array.shape):
        part = np.asarray(array[slab])
        numbers = part.view(part.dtype.str.replace("i", "u")) if is_unsigned else part
        unpacked = numbers.astype(dtype) * scale + offset
        values[slab] = np.where(np.isin(part, marks), np.nan, unpacked)
    return values


def read_netcdf(path: Path, request: Request) -> Contents:
    from scipy.io import netcdf_file

    try:
        with path.open("rb") as stream, netcdf_file(stream, mmap=False) as file:
            variables = dict(file.variables)
    except ValueError as error:
        raise ValueError(f"this NetCDF file is cut off or damaged ({error})") from None
    contents: Contents = {}
    for name, variable in variables.items():
        if variable.data.dtype.kind not in "iuf":
            continue  # such as the antennas' names
        coding = {key: getattr(variable, key) for key in ATTRIBUTES if hasattr(variable, key)}
        coding.setdefault("_FillValue", _DEFAULT_FILLS.get(variable.data.dtype.str[1:], np.nan))
        contents[name] = Stored(
            variable.data.shape,
            False,
            partial(decoded, variable.data, coding),
            axes=variable.dimensions,
            is_auxiliary=variable.dimensions == (name,),
        )
    return contents
