"""Grids and work that memory cannot hold."""

import subprocess
import sys
import tracemalloc
from types import SimpleNamespace

import netCDF4
import numpy as np
import psutil
import pytest
import xarray as xr
from reading import plan_for

from smoltsim import InputError


@pytest.mark.parametrize("is_curvilinear", [False, True])
def test_a_huge_grid_is_refused_before_it_is_allocated(tmp_path, monkeypatch, is_curvilinear):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=2e9))
    axes = {"lon": np.linspace(-124, -122, 15_000), "lat": np.linspace(37, 39, 15_000)}
    if is_curvilinear:
        arrays = {"lon": axes["lon"], "lat": axes["lat"][:, None], "temp": 12.0, "krill": 1.0}
        files = xr.Dataset({name: (("y", "x"), np.broadcast_to(v, (15_000, 15_000))) for name, v in arrays.items()})
    else:
        with netCDF4.Dataset(files := tmp_path / "huge.nc", "w") as file:
            for name, values in axes.items():
                file.createDimension(name, values.size)
                file.createVariable(name, "f8", (name,))[:] = values
            file.createVariable("temp", "f4", ("lat", "lon"), zlib=True)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"has 2 GB of memory.*about 90 GB for the 15,000 x 15,000.*ocean.region"):
            plan_for(files)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize(("flag", "name"), [("-v", "RLIMIT_AS"), ("-d", "RLIMIT_DATA")])
def test_a_ulimit_is_honoured_and_named(flag, name):
    program = f"import resource; resource.setrlimit(resource.{name}, (10**9, 10**9))\n"
    program += "from forcing.memory import room_in_memory; room_in_memory(1.5e9, 'this')"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert f"ulimit {flag} is 1 GB of memory" in done.stderr
