"""Each group and each what-if run is judged apart, and the extended preset mends what is found."""

import numpy as np
import oceans
import pandas as pd
import pytest

import smoltsim
from smoltsim.ocean.settings.presets import PRESETS

LON, LAT = np.meshgrid(oceans.LON, oceans.LAT)


def said(notes, *phrases):
    return [note for note in notes if all(phrase in note for phrase in phrases)]


@pytest.fixture(scope="module")
def bay_study():
    """One group enters a bay that is rich, warm and nearly closed, and a far larger one enters the open sea."""
    in_bay = (oceans.LON[17] < LON) & (oceans.LON[23] > LON) & (np.abs(LAT - 37.75) < 0.18)
    sea = (oceans.LON[16] > LON) | in_bay | ((oceans.LAT[12] == LAT) & (oceans.LON[23] > LON))
    ocean = oceans.dataset(np.where(in_bay, 22.0, 12.0), np.where(in_bay, 3.0, 1.0), sea=sea)
    rows = {"date": "05-01", "lon": oceans.LON[[20, 8]], "lat": 37.7, "number": [1, 1000], "group": ["bay", "coast"]}
    return oceans.one_day(ocean, {"release.table": pd.DataFrame(rows)}, per_day=16)


def test_a_small_trapped_group_is_named_in_a_hindcast_and_in_a_simulation(bay_study):
    with pytest.warns(smoltsim.StudyWarning) as warned:
        smoltsim.simulation(bay_study)
    for notes in (smoltsim.hindcast(bay_study).notes, [str(warning.message) for warning in warned]):
        assert said(notes, "the group 'bay' never leave the bay", "movement.migration.waypoints")
        assert said(notes, "fish of the group 'bay' are too hot", "mortality.heat.enabled = true")
        assert said(notes, "of the group 'coast' never leave the cell", '"kinesis"')
        assert not said(notes, "starving")


def test_each_what_if_run_is_judged_by_its_own_settings(bay_study):
    west = {"movement.migration.waypoints": [{"lon": oceans.LON[0], "lat": 37.7}], "mortality.heat.enabled": True}
    famine = {"ocean.prey.factor": 0.0}
    changes = {"west": west, "famine": famine, "deadly": famine | {"mortality.starvation.enabled": True}}
    notes = smoltsim.hindcast(bay_study, {"what_if": {"changes": changes, "seeds": 1}}).notes
    assert said(notes, "'west'", "the group 'bay' and the group 'coast' pile up on the edge", 'movement.edge = "open"')
    assert not said(notes, "'west'", "never leave")
    assert said(notes, "'famine'", "are starving", "mortality.starvation.enabled = true", '"wisconsin"')
    assert not said(notes, "'deadly'", "are starving")
    assert said(notes, "'deadly'", "DEBkiss")


def test_the_extended_preset_writes_only_its_keys(command):
    assert command("init", "--preset", "extended").status == 0
    assert smoltsim.load_study("study.toml") == smoltsim.load_study(None, PRESETS["extended"])
    assert "--preset is for the ocean model" in command("init", "sar", "--preset", "extended", "--out", "sar").err


def test_on_the_farallones_the_extended_preset_spreads_the_fish_and_lets_them_starve(shared_data):
    changes = {"famine": {"ocean.prey.factor": 0}, "warm": {"ocean.prey.factor": 0.5, "ocean.temperature.offset_c": 3}}
    study, few = shared_data / "farallones/study.toml", {"release.per_day": 4, "years": 2001}
    assert said(smoltsim.hindcast(study, few).notes, "end in a few cells", '"kinesis"')
    result = smoltsim.hindcast(study, few | PRESETS["extended"] | {"what_if": {"changes": changes, "seeds": 1}})
    survival = result.dataset["what_if_survival"]
    assert (result.annual["spread_day90_km"] > 20).all()
    assert (survival.sel(what_if="famine") < 0.001).all()
    assert (survival.sel(what_if="warm") < survival.sel(what_if="baseline")).all()
    assert not said(result.notes, "few cells")
    assert "Deaths by cause" in [panel.title for panel in result._panels()]
