"""NetCDF files, classic or NetCDF-4."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from eqfree.cli import values
from eqfree.geometry.grid import AXES, PatchGrid

# What NetCDF leaves in an entry that was never written, if the variable names no fill value.
_DEFAULT_FILL = {"f4": 9.969209968386869e36, "f8": 9.969209968386869e36}
_DEFAULT_FILL |= {"i2": -32767, "i4": -2147483647, "i8": -9223372036854775806}


def read_netcdf(
    path: Path, grid: PatchGrid, variable: str | None = None, **axes: str
) -> xr.DataArray:
    """A variable, with NaN for its fill values. `axes` gives the file's names for x, y and z."""
    with path.open("rb") as stream:
        classic = stream.read(3) == b"CDF"
        stream.seek(0)
        how: dict[str, Any] = {"engine": "h5netcdf", "phony_dims": "sort"}
        how = {"engine": "scipy"} if classic else how
        try:
            with xr.open_dataset(stream, decode_cf=False, **how) as file:
                return _variable(_decoded(file), variable, axes)
        except _UnclearError:
            raise
        except (OSError, ValueError, TypeError, IndexError, KeyError):
            raise ValueError(
                "It is damaged, or is neither classic NetCDF nor NetCDF-4. Save it as one of these."
            ) from None


class _UnclearError(ValueError):
    """The file can be read, but the case does not say what to take from it."""


def _decoded(file: xr.Dataset) -> xr.Dataset:
    for one in file.variables.values():
        _mask_invalid(one)
        if (fill := _DEFAULT_FILL.get(one.dtype.str[1:])) and "_Unsigned" not in one.attrs:
            one.attrs.setdefault("_FillValue", one.dtype.type(fill))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)  # of more than one fill value
        return xr.decode_cf(file, decode_times=False, decode_timedelta=False, decode_coords="all")


def _mask_invalid(one: xr.Variable) -> None:
    """Values outside the valid range are missing too. The range is in the stored units."""
    low, high = one.attrs.get("valid_min", -np.inf), one.attrs.get("valid_max", np.inf)
    low, high = one.attrs.get("valid_range", (low, high))
    if {"valid_min", "valid_max", "valid_range"} & set(one.attrs) and "_Unsigned" not in one.attrs:
        stored = one.to_numpy()
        if len(invalid := np.unique(stored[(stored < low) | (stored > high)])):
            known = np.atleast_1d(one.attrs.get("missing_value", invalid))
            one.attrs["missing_value"] = np.union1d(known, invalid)


def _variable(file: xr.Dataset, variable: str | None, axes: dict[str, str]) -> xr.DataArray:
    names = [str(name) for name in file.variables]
    for key, name in {"variable": variable, **axes}.items():
        if name is not None and name not in names:
            raise _UnclearError(f"It has no {name!r:.80} for {key}. {values.nearest(name, names)}")
    lines = [name for name in names if file[name].ndim == 1 and name != variable]
    marked = {str(file[name].attrs.get("axis")).lower(): name for name in lines}
    usual = marked | {name.lower(): name for name in lines}
    axes = {a: usual[a] for a in AXES if a in usual and usual[a] not in axes.values()} | axes
    if variable is None:
        arrays = [
            str(n) for n, one in file.data_vars.items() if one.ndim and n not in axes.values()
        ]
        if len(arrays) != 1:
            raise _UnclearError(
                f"It holds the variables {', '.join(arrays or names) or '(none)'}. "
                f'Choose one, as in variable = "{[*arrays, "k"][0]}".'
            )
        (variable,) = arrays
    data = file[variable]
    along = {file[name].dims[0]: a for a, name in axes.items() if file[name].ndim == 1}
    for dim in data.dims:
        if dim not in along and data.sizes[dim] > 1:
            if not any(file[name].dims == (dim,) for name in lines if name != variable):
                raise _UnclearError(
                    f"It does not say where {variable}'s values lie along {dim!r}. Save it again "
                    "with a coordinate for that dimension."
                )
            raise _UnclearError(
                f"{variable} has the dimension {dim!r}, which has no coordinate called x, y or z. "
                f'Name its coordinate, as in x = "{dim}", or save one place along it.'
            )
    data = data.squeeze([dim for dim in data.dims if dim not in along])
    coords = {along[dim]: file[axes[along[dim]]].to_numpy() for dim in data.dims}
    return xr.DataArray(data.to_numpy(), coords, list(coords), name=variable)
