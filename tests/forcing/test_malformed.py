"""Whatever the readers are given, they give the right result or a clear refusal, and never a traceback."""

import contextlib
import os

import numpy as np
import oceans
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reading import SEA, WEEK, temperature_of

import smoltsim
from docs.surface import STUDIES
from smoltsim.models.registry import MODELS
from smoltsim.ocean.run.prepare import prepare
from smoltsim.settings.declare import dotted_keys
from smoltsim.settings.load import load
from smoltsim.settings.write import to_toml

# For a longer search: SMOLTSIM_EXAMPLES=3000
EXAMPLES = settings(max_examples=int(os.environ.get("SMOLTSIM_EXAMPLES", 100)))
JUNK = st.sampled_from(
    ["", " ", '"', "'", ",", ";", "\t", "\n", "\r", "\0", "#", "=", "[", "]", "{", "\\", "-", ".", "e999", "nan",
     "1e400", "9" * 30, "\ufeff", "\u2028", "²", "٣", "%", "/", ":", "NA", "-999", "02-30", "0"]
)  # fmt: skip
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 6), JUNK), min_size=1, max_size=4)
VALUES = st.recursive(
    st.one_of(
        st.booleans(),
        st.sampled_from([0, 1, -1, 2, 366, 1995, 10**20, 0.0, 0.5, 1e-300, 1e300, float("nan"), float("inf")]),
        st.sampled_from(["a", "day", "05-01", "12-31", "02-29", "1995-1990", "0-9", "*", "flow", "a:b^", "murre"]),
        JUNK,
    ),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["file", "a", "1995", "key"]), inner, max_size=2)
    ),
    max_leaves=4,
)


@contextlib.contextmanager
def or_refused():
    try:
        yield
    except smoltsim.InputError as error:
        assert len(str(error).split()) > 3  # noqa: PT017


def edited(text, edits):
    for where, cut, junk in edits:
        at = int(where * len(text))
        text = text[:at] + junk + text[at + cut :]
    return text


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("malformed")


@EXAMPLES
@given(EDITS, st.sampled_from(",;\t "), st.sampled_from(["utf-8", "utf-16", "utf-8-sig"]))
def test_damage_to_other_rows_never_alters_a_value(folder, edits, delimiter, encoding):
    def rows(years):
        return "".join(f"{year}{delimiter}{year - 1980}.25{delimiter}7\n" for year in years)

    text = f"year{delimiter}murre{delimiter}other\n{rows(range(1990, 1996))}{edited(rows(range(2010, 2014)), edits)}"
    (folder / "table.csv").write_bytes(text.encode(encoding))
    with or_refused():
        assert smoltsim.inspect(folder / "table.csv", {"column": "murre"}, at=1992)["value"] == 12.25


TABLES = {
    "observed.survival.file": "date,survival\n1995-06-01,0.02\n1996-06-01,0.03\n",
    "release.table": "date,lon,lat,number,length_mm,group\n05-01,-122.73,37.71,900,95,a\n04-30,-123.2,37.5,100,75,b\n",
    "sar counts.file": "year,day,smolts,adults\n"
    + "".join(f"{y},{d},500,7\n" for y in (2000, 2001, 2002) for d in (110, 111)),
    "recruitment annual.file": "year,index,spawners,flow\n"
    + "".join(f"{2000 + n},{n + 1}.5,{n}1000,3{n}0\n" for n in range(8)),
    "steelhead survey.file": "year,site,pass,length_mm\n"
    + "".join(f"2001,upper,{1 + n // 6},{60 + n}\n" for n in range(9)),
}
WEEK_LONG = oceans.study(oceans.patchy().sel(time=WEEK), time={"end": "05-06"})


@EXAMPLES
@given(st.sampled_from(list(TABLES)), EDITS)
def test_a_damaged_table_is_read_or_refused(folder, key, edits):
    (folder / "table.csv").write_text(edited(TABLES[key], edits), encoding="utf-8")
    model, _, key = key.rpartition(" ")
    with or_refused():
        if model:
            MODELS[model].prepare(None, {key: folder / "table.csv"}, False)
        else:
            prepare(WEEK_LONG, {key: folder / "table.csv"}, None, None, "cpu")


@EXAMPLES
@given(EDITS)
def test_a_damaged_study_file_is_read_or_refused(folder, edits):
    text = 'years = "1995-1997"\n[release]\nper_day = 3\n[predators.murre]\nalpha = { size_only = 0.1 }\n'
    (folder / "study.toml").write_text(edited(text, edits), encoding="utf-8")
    with or_refused():
        smoltsim.load_study(folder / "study.toml")


KEYS = [(name, key.replace("<name>", "murre")) for name, study in STUDIES.items() for key in dotted_keys(study)]


@settings(EXAMPLES, max_examples=5 * EXAMPLES.max_examples)
@given(st.sampled_from(KEYS), VALUES)
def test_any_value_of_any_setting_is_refused_or_survives_being_written(folder, named, value):
    def opened(study, changes):
        return smoltsim.load_study(study, changes) if named[0] == "ocean" else load(STUDIES[named[0]], study, changes)

    with or_refused():
        study = opened(None, {named[1]: value})
        (folder / "study.toml").write_text(text := to_toml(study, ""), encoding="utf-8")
        try:
            assert to_toml(opened(folder / "study.toml", {}), "") == text
        except smoltsim.InputError as error:
            pytest.fail(f"what was written is refused: {error}")


@EXAMPLES
@given(st.sampled_from([key for name, key in KEYS if name == "ocean"]), VALUES)
def test_any_value_of_an_ocean_setting_is_planned_or_refused(key, value):
    with or_refused():
        prepare(WEEK_LONG, {key: value}, None, None, "cpu")


def _attrs(name, **attrs):
    return lambda ocean: ocean.assign({name: ocean[name].assign_attrs(attrs)})


# Each keeps the meaning of the file, or leaves it with none.
LAYOUTS = {
    "transposed": lambda ocean: ocean.transpose(*reversed(ocean["temp"].dims)),
    "north first": lambda ocean: ocean.isel(lat=slice(None, None, -1)),
    "east first": lambda ocean: ocean.isel(lon=slice(None, None, -1)),
    "newest first": lambda ocean: ocean.isel(time=slice(None, None, -1)),
    "to 360": lambda ocean: ocean.assign_coords(lon=ocean["lon"] % 360),
    "kelvin": lambda ocean: ocean.assign(temp=(ocean["temp"].astype(float) + 273.15).assign_attrs(units="K")),
    "one level": lambda ocean: ocean.expand_dims(depth=[0.5]),
    "two members": lambda ocean: ocean.expand_dims(member=2),
    "no units": lambda ocean: ocean.assign(temp=ocean["temp"].drop_attrs()),
    "odd units": _attrs("temp", units=7),
    "odd range": _attrs("temp", valid_range="warm"),
    "odd names": _attrs("temp", standard_name=[1, 2], long_name=3.5, cell_methods=0),
    "lost bounds": _attrs("time", bounds="nowhere"),
    "no latitudes": lambda ocean: ocean.drop_vars("lat"),
    "no times": lambda ocean: ocean.drop_vars("time"),
    "times as text": lambda ocean: ocean.assign_coords(time=ocean["time"].astype(str)),
    "a hole in the longitudes": lambda ocean: ocean.assign_coords(lon=ocean["lon"].where(np.arange(25) != 3)),
    "equal latitudes": lambda ocean: ocean.assign_coords(lat=np.full(19, 37.7)),
    "a lost time": lambda ocean: ocean.assign_coords(time=ocean["time"].where(np.arange(7) != 2)),
    "no records": lambda ocean: ocean.isel(time=slice(0)),
    "as text": lambda ocean: ocean.assign(temp=ocean["temp"].astype(str)),
    "all missing": lambda ocean: ocean.assign(temp=ocean["temp"] * np.nan),
    "a mask of another shape": lambda ocean: ocean.assign(mask_rho=(("a", "b"), np.ones((2, 3)))),
    "a depth that is text": lambda ocean: ocean.assign(h="deep"),
}


@EXAMPLES
@given(st.lists(st.sampled_from(list(LAYOUTS)), max_size=3, unique=True), st.none() | st.floats(0, 1))
def test_any_layout_of_an_ocean_file_is_read_rightly_or_refused(folder, layouts, share_kept):
    ocean = clean = WEEK_LONG["ocean"]["temperature"]["files"]
    for name in sorted(layouts, key=list(LAYOUTS).index):
        with contextlib.suppress(KeyError, ValueError, TypeError):  # some cannot follow others
            ocean = LAYOUTS[name](ocean)
    path = folder / f"{len(list(folder.iterdir()))}.nc"
    ocean.to_netcdf(path, unlimited_dims=["time"])
    if share_kept is not None and not layouts:
        path.write_bytes(path.read_bytes()[: int(share_kept * path.stat().st_size)])
    with or_refused():
        plan = prepare(oceans.study(path, time={"end": "05-06"}), None, None, None, "cpu").plan
        order = np.ix_(range(7), *(np.argsort(each) for each in (plan.ocean.grid.lat[:, 0], plan.ocean.grid.lon[0])))
        assert_allclose(temperature_of(path)[order], xr.where(SEA, clean["temp"].values, np.nan), atol=1e-4)
