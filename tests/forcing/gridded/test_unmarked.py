"""The quick way of reading plain records gives the usual way's numbers and errors, and is taken where it can be."""

import netCDF4
import numpy as np
import oceans
import pandas as pd
import pytest
from reading import SEA, WEEK, plan_for

from forcing.gridded import stores
from forcing.gridded.source import Source
from forcing.gridded.times import decode_periods
from forcing.gridded.unmarked import UnmarkedReader
from smoltsim import InputError

LAND_CELL, SEA_CELL = tuple(np.argwhere(~SEA)[0]), (3, 4)


def write_days(folder, change=None, times=WEEK, dtype="f4", is_turned=False, **attributes):
    """A file for each record. `change` is a variable, a cell and the value that it has in the third."""
    values = np.random.default_rng(0).uniform(1, 14, (2, len(times), *SEA.shape))
    ocean = oceans.dataset(*values, sea=SEA, time=times).fillna(1e37).astype(dtype)
    if change:
        ocean[change[0]].values[2][change[1]] = change[2]
    if is_turned:
        ocean = ocean.isel(lat=slice(None, None, -1)).transpose("lon", "time", "lat")
    for name in ocean:
        ocean[name].attrs |= attributes
    for record in range(len(times)):
        ocean.isel(time=[record]).to_netcdf(folder / f"{record}.nc")
    return folder / "*.nc"


def both_ways(files, monkeypatch, **settings):
    """Check that both ways give the same fields or the same error. Return that, and if the quick way always served."""
    served, usual = [], UnmarkedReader.read

    def spy(*arguments):
        served.append(cleared := usual(*arguments))
        return cleared

    def outcome(read):
        monkeypatch.setattr(UnmarkedReader, "read", read)
        try:
            fields = plan_for(files, **settings).fields(2001)
        except InputError as error:
            return str(error)
        return fields.temperature_c.tobytes() + fields.prey.tobytes()

    quick = outcome(spy)
    assert quick == outcome(lambda *_: None)
    assert served
    return quick, all(served)


@pytest.mark.parametrize(
    "written",
    [
        {},
        {"dtype": "f8"},
        {"is_turned": True},
        {"times": pd.date_range("2001-04-30", periods=14, freq="12h")},
        {"times": pd.date_range("2001-04-29", periods=4, freq="3D")},
        {"change": ("krill", SEA_CELL, -0.01)},
        {"missing_value": np.float32(-999), "valid_max": np.float32(40)},
    ],
)
def test_plain_records_are_read_the_quick_way_to_the_same_bits(written, tmp_path, monkeypatch):
    outcome, is_quick = both_ways(write_days(tmp_path, **written), monkeypatch)
    assert isinstance(outcome, bytes)
    assert is_quick


@pytest.mark.parametrize(
    ("change", "attributes", "settings", "message"),
    [
        (("temp", SEA_CELL, np.nan), {}, {}, "is missing at sea"),
        (("krill", SEA_CELL, 1e37), {}, {}, "is missing at sea"),
        (("krill", SEA_CELL, 99.9), {"missing_value": 99.9}, {}, "is missing at sea"),
        (("krill", SEA_CELL, 99.9), {}, {"missing_value": 99.9}, "is missing at sea"),
        (("krill", SEA_CELL, 50), {"valid_max": np.float32(40)}, {}, "is missing at sea"),
        (("temp", SEA_CELL, 50), {}, {}, "no sea has it"),
        (("krill", SEA_CELL, -5), {}, {}, "cannot be negative"),
        (("temp", SEA, 0), {}, {}, "never written"),
        (("temp", LAND_CELL, 12), {}, {}, "so that cell is sea"),
    ],
)
def test_what_the_usual_way_refuses_is_still_refused(change, attributes, settings, message, tmp_path, monkeypatch):
    outcome, _ = both_ways(write_days(tmp_path, change, **attributes), monkeypatch, **settings)
    assert message in outcome
    assert "2.nc" in outcome


@pytest.mark.parametrize(
    "attributes",
    [
        {"units": "hours since 1990-01-01 06:00 PST"},
        {"units": "days since 1900-01-01", "calendar": "proleptic_gregorian"},
        {"units": "seconds since 2001-01-01", "calendar": "noleap", "_FillValue": np.nan},
    ],
)
def test_a_single_time_is_decoded_as_it_is_among_others(attributes):
    def decoded(*numbers):
        time = stores.Variable("time", ("time",), (len(numbers),), np.dtype("f8"), attributes, np.array(numbers))
        calendar, periods = decode_periods({"time": time}, time, Source("key", []))
        return calendar, periods[0].tolist()

    assert decoded(1234.5) == decoded(1234.5, 2000.0)
    with pytest.raises(InputError, match="missing or an impossible time"):
        decoded(np.nan)


def test_a_block_is_what_netcdf4_s_own_indexing_gives(tmp_path):
    with netCDF4.Dataset(tmp_path / "big.nc", "w") as file:
        file.createDimension("record", None)
        file.createDimension("cell", 7)
        file.createVariable("a", ">f4", ("record", "cell"), endian="big")[:] = values = np.arange(21).reshape(3, 7)
    every = slice(None)
    with stores.opened(tmp_path / "big.nc", "key") as store:
        for index in [(1, every), (-1, slice(1, 6, 2)), (every, 6), (slice(None, None, -1), every), (2, 3)]:
            np.testing.assert_array_equal(store["a"].stored[index], values[index].astype("f4").tolist())
