"""Paths that the NetCDF library cannot take as they are."""

import os
import sys
from pathlib import Path

import netCDF4
import pytest
from numpy.testing import assert_array_equal
from reading import plan_for, temperature_of

from forcing import netcdf_paths
from forcing.netcdf_paths import netcdf_path
from smoltsim import InputError

LATIN_1 = os.fsdecode(b"donn\xe9es") if sys.platform == "linux" else "données"


@pytest.mark.parametrize("can_link", [True, False])
@pytest.mark.parametrize("name", [f"{LATIN_1}/a.nc", f"plain/{LATIN_1}.nc", "海/海.nc"])
def test_a_file_is_created_changed_and_read_whatever_its_path(tmp_path, monkeypatch, name, can_link):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(netcdf_paths, "_NEEDS_ASCII", True)
    if not can_link:
        monkeypatch.setattr(Path, "symlink_to", refuse)
        monkeypatch.setattr(Path, "hardlink_to", refuse)
    path = tmp_path / name
    path.parent.mkdir()
    for mode, title in (("w", "first"), ("a", "later"), ("w", "third")):
        with netcdf_path(path) as usable, netCDF4.Dataset(usable, mode) as file:
            assert usable.isascii()
            file.title = title
        written_ns = path.stat().st_mtime_ns
        with netcdf_path(path) as usable, netCDF4.Dataset(usable) as file:
            assert file.title == title
        assert path.stat().st_mtime_ns == written_ns
    assert list(path.parent.iterdir()) == [path]


def test_an_ocean_in_a_folder_with_a_latin_1_name_is_read(clean, write_netcdf, tmp_path, command):
    (tmp_path / LATIN_1).mkdir()
    path = write_netcdf(clean).rename(tmp_path / LATIN_1 / "ocean.nc")
    assert_array_equal(temperature_of(path), clean["temp"])
    assert command("inspect", path).status == 0


def test_a_file_that_has_gone_or_is_forbidden_is_not_called_damaged(clean, write_netcdf, monkeypatch):
    def forbid(*_):
        raise PermissionError(13, "Permission denied")

    plan = plan_for(path := write_netcdf(clean))
    path.unlink()
    with pytest.raises(InputError, match=r"ocean.nc does not exist on the machine.*worker"):
        plan.fields(2001)
    monkeypatch.setattr(Path, "open", forbid)
    with pytest.raises(InputError, match=r"ocean.nc cannot be read on the machine.*Permission denied"):
        plan.fields(2001)
