"""NetCDF, Zarr and Datasets, and files that are none of them."""

import shutil

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from oceans import LAT, LON
from reading import WEEK, daily, plan_for, temperature_of

from forcing.gridded import stores
from smoltsim import InputError


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_zarr_and_a_dataset_in_memory_are_the_same_as_netcdf(clean, write_netcdf, tmp_path, zarr_format):
    clean.to_zarr(tmp_path / "ocean.zarr", zarr_format=zarr_format)
    path = write_netcdf(clean, format="NETCDF3_64BIT")
    with xr.open_dataset(path, decode_cf=False) as undecoded:
        for files in (tmp_path / "ocean.zarr", clean, path, undecoded):
            assert_array_equal(temperature_of(files), clean["temp"])


def test_zarr_without_its_extra_says_what_to_install(tmp_path, monkeypatch):
    (tmp_path / "zarr.json").write_text("{}")
    monkeypatch.setattr(stores, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=r'pip install ".\[zarr\]"'):
        plan_for(tmp_path)


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT"])
@pytest.mark.parametrize("bytes_lost", [16, 9_000])
def test_a_truncated_file_is_refused(clean, write_netcdf, form, bytes_lost):
    path = write_netcdf(clean, format=form, unlimited_dims=["time"])
    path.write_bytes(path.read_bytes()[:-bytes_lost])
    with pytest.raises(InputError, match=r"ocean.nc is truncated"):
        plan_for(path)


@pytest.mark.parametrize(
    ("start", "name"),
    [(b"\n<!DOCTYPE html>", "web page"), (b"", "empty"), (b"GRIB", "GRIB"), (b"\x1f\x8b", "compressed")],
)
def test_another_kind_of_file_is_refused_by_name(tmp_path, start, name):
    (tmp_path / "ocean.nc").write_bytes(start * 20)
    with pytest.raises(InputError, match=f"ocean.nc is not NetCDF. It is .*{name}"):
        plan_for(tmp_path / "ocean.nc")


def test_a_mesh_is_refused_by_name():
    nodes = {"lon": ("node", LON[:5]), "lat": ("node", LAT[:5]), "time": WEEK}
    with pytest.raises(InputError, match=r"unstructured mesh \(SCHISM\).*regrid"):
        plan_for(xr.Dataset({"temp": (("time", "node"), np.ones((7, 5)))}, nodes, {"source": "SCHISM 5"}))


def test_a_folder_with_brackets_in_its_name_is_no_pattern(clean, write_netcdf, tmp_path):
    (tmp_path / "run [2]").mkdir()
    shutil.move(write_netcdf(clean), tmp_path / "run [2]")
    assert_array_equal(temperature_of(tmp_path / "run [2]" / "*.nc"), clean["temp"])


def test_unsigned_bytes(clean, write_netcdf):
    path = write_netcdf(clean, format="NETCDF3_CLASSIC")
    with netCDF4.Dataset(path, "a") as file:
        packed = file.createVariable("packed", "i1", ("time", "lat", "lon"))
        packed[:] = np.uint8(200).view("i1")
        packed.setncatts({"_Unsigned": "true", "scale_factor": 0.1})
    assert_allclose(daily(path, {"ocean.temperature.variable": "packed"}), 20)
