"""Paths that the NetCDF library cannot take as they are."""

import os
import sys
from pathlib import Path

import netCDF4
import pytest

from forcing import netcdf_paths
from forcing.netcdf_paths import netcdf_path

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
