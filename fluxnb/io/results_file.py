"""`results.nc`."""

from pathlib import Path

import numpy as np
import xarray as xr

from fluxnb.errors import ReadError
from fluxnb.settings.campaign import missing_path_hint

FORMAT_VERSION = 1
VERSION_ATTRIBUTE = "fluxnb_format_version"


def write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    encoding: dict[str, dict[str, object]] = {}
    for name, variable in dataset.variables.items():
        if np.issubdtype(variable.dtype, np.datetime64):
            encoding[str(name)] = {
                "units": "seconds since 1970-01-01",
                "dtype": "float64",
                "_FillValue": None,
            }
        elif name in dataset.coords or str(name).endswith("_bounds"):
            encoding[str(name)] = {"_FillValue": None}
    dataset.drop_encoding().to_netcdf(path, engine="h5netcdf", encoding=encoding)


def read_netcdf(path: Path) -> xr.Dataset:
    if not path.is_file():
        raise ReadError(f"There is no file {path}. {missing_path_hint(path)}")
    try:
        dataset = xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False)
    except (OSError, ValueError) as error:
        raise ReadError(f"Cannot read {path} as netCDF: {error}.") from None
    version = dataset.attrs.get(VERSION_ATTRIBUTE)
    if version is None:
        raise ReadError(f"{path} holds no fluxnb results.")
    if version > FORMAT_VERSION:
        raise ReadError(f"{path} has format version {version}. Upgrade fluxnb to read it.")
    return dataset
