"""A year's checks in a checkpoint."""

from dataclasses import fields

from smoltsim.ocean.run.year_checks import STORED_KEYS, YearChecks, from_arrays, to_arrays


def test_every_check_has_a_stored_key_and_comes_back_as_it_was():
    assert sorted(STORED_KEYS.values()) == sorted(field.name for field in fields(YearChecks))
    by_seed = [YearChecks(*range(first, first + len(STORED_KEYS))) for first in (0, 100)]
    assert from_arrays(to_arrays(by_seed)) == by_seed
    assert from_arrays({}) == []
