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

_NEVER_WRITTEN = 9.969209968386869e36  # NetCDF's fill for floats, where a variable names none
_CODING = "_FillValue", "missing_value", "scale_factor", "add_offset"
_SIGNS_OF_NETCDF = "DIMENSION_LIST", "_Netcdf4Dimid", "_Netcdf4Coordinates"


def decoded(array: Array, attributes: Mapping[str, Any], is_netcdf: bool = False) -> Array:
    """With NaN where samples are marked as missing, and with packed integers scaled back."""
    if not is_netcdf and not any(name in attributes for name in _CODING + _SIGNS_OF_NETCDF):
        return array
    marks = [np.ravel(attributes[name]) for name in _CODING[:2] if name in attributes]
    if array.dtype.kind in "fc" and array.itemsize > 2:
        marks.append(np.array([_NEVER_WRITTEN]))
    numbers = [each[each.dtype.names[0]] if each.dtype.names else each for each in marks]
    scale, offset = (
        np.ravel(attributes.get(name, usual))[0]
        for name, usual in (("scale_factor", 1), ("add_offset", 0))
    )
    values = scratch_array(array.shape, np.result_type(array.dtype, np.float32))
    for slab in slabs(array.shape):
        part = array[slab]
        gaps = np.zeros(part.shape, bool)
        for mark in (mark for each in numbers if each.dtype.kind in "iufc" for mark in each):
            gaps |= part == mark.astype(part.dtype) if part.dtype.kind in "fc" else part == mark
        values[slab] = np.where(gaps, np.nan, part.astype(values.dtype)) * scale + offset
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
        coding = {key: getattr(variable, key) for key in _CODING if hasattr(variable, key)}
        contents[name] = Stored(
            variable.data.shape,
            False,
            partial(decoded, variable.data, coding, is_netcdf=True),
            axes=variable.dimensions,
            is_coordinate=variable.dimensions == (name,),
        )
    return contents
