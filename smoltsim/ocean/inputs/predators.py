"""A study's predators, with their maps, series and other prey read and put over their maxima."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any

import numpy as np

from fitting.ocean.model import PredatorLayout
from forcing.errors import InputError
from forcing.grid import Floats
from forcing.gridded.assemble import Run, open_amount
from forcing.gridded.fields import Amount, read_days
from forcing.hotspots import density_around
from forcing.ocean import Ocean
from ibm.predation import Apex, GapeLimited, OtherPrey, PredatorTerm, Switching
from ibm.scenarios import Pressure
from smoltsim.ocean.inputs.files import OceanInputs
from smoltsim.ocean.inputs.season import is_between, span_of
from smoltsim.ocean.settings.study import OceanStudy
from smoltsim.settings.write import dotted

# Farther than about five radii from every hotspot, a map scaled up to its maximum is no longer what was meant.
_FAINTEST_HOTSPOT = 1e-6
# Takes in a change from per cent to shares.
_FAINTEST_OF_HELD = 0.02


@dataclass(eq=False)
class PredatorInputs:
    """The map and the series are over their maxima, and are None where the study does not give them."""

    name: str
    study: OceanStudy
    maxima: dict[str, float]
    map: Floats | None = None
    """Of one that migrates, the mean."""
    abundance: dict[int, float] | None = None
    diet: dict[int, float] | None = None
    """With other prey that is a field, the share at its mean where the predator hunts."""
    other_prey: dict[str, dict[int, float]] = field(default_factory=dict)
    fields: dict[str, Amount] = field(default_factory=dict)
    """Those that are read day by day. These two go by the dotted keys of their settings."""

    @classmethod
    def open(
        cls, name: str, study: OceanStudy, ocean: Ocean, runs: Sequence[Run], inputs: OceanInputs
    ) -> "PredatorInputs":
        self = cls(name, study, study.predators[name].maxima.model_dump(exclude_none=True))
        self._open_map(ocean, runs, inputs)
        self._check_season(runs, inputs)
        for kind in ("abundance", "diet"):
            values = inputs.series(f"{self.key}.{kind}", getattr(self._wanted, kind), self._years(kind))
            setattr(self, kind, values and self._relative(kind, values, inputs))
        if self._wanted.other_prey:
            self.diet = self._relative("diet", self._open_other_prey(ocean, runs, inputs), inputs)
            if set(self.diet.values()) == {1.0} and not self.switches_by_cell:
                inputs.notes.append(
                    f"{self.key}.other_prey does nothing here: the salmon share is divided by its greatest value, and "
                    f"is the same in every year that is run. To measure it against another, set {self.key}.maxima.diet."
                )
        return self

    @property
    def key(self) -> str:
        return dotted(("predators", self.name))

    @property
    def given(self) -> set[str]:
        """Which of the scenarios' inputs it has."""
        has = {
            "map": self.map is not None or self._wanted.own is not None,
            "abundance": self.abundance,
            "diet": self.diet,
        }
        return {name for name, value in has.items() if value}

    @property
    def switching(self) -> Switching | None:
        others = {
            self._key_of(name): OtherPrey(prey.preference, prey.overlap)
            for name, prey in self._wanted.other_prey.items()
        }
        return Switching(self._wanted.switching_exponent, others) if others else None

    @property
    def term(self) -> PredatorTerm:
        wanted = self._wanted
        density: Any = 1.0 if self.map is None or f"{self.key}.map" in self.fields else self.map
        predator: Any = Apex(density) if wanted.own is None else wanted.own
        if wanted.gape_mean_mm and wanted.gape_sd_mm:
            predator = GapeLimited(wanted.gape_mean_mm, wanted.gape_sd_mm, density)
        return PredatorTerm(self.key, predator, self.switching if self.switches_by_cell else None)

    @property
    def layout(self) -> PredatorLayout:
        return PredatorLayout(
            self.key,
            is_own=self._wanted.own is not None,
            places={f"{self.key}.{name}": tuple(dict(place)) for name, place in self._wanted.places.items()},
            map_maximum=self.maxima.get("map", 1.0),
            annual_switching=None if self.switches_by_cell else self.switching,
        )

    def pressure(self, year: int) -> Pressure:
        """Give the year's pressure. Where it switches prey, the model multiplies that by the salmon share."""
        diet = self.diet[year] if self.diet else 1.0
        if self.switching:
            diet = 1 / self.maxima["diet"]
        return Pressure(self.abundance[year] if self.abundance else 1.0, diet, self._wanted.factor)

    def daily(self, year: int, first_day: date, days: int) -> dict[str, Floats]:
        """What its `Hunter` looks for among the fields."""
        found = dict(zip(self.fields, read_days(list(self.fields.values()), first_day, days), strict=True))
        if f"{self.key}.map" in found:
            found[f"{self.key}.map"] /= np.float32(self.maxima["map"])
        if self.switches_by_cell:
            found = {key: np.full(days, values[year], dtype="f4") for key, values in self.other_prey.items()} | found
        if self._wanted.season:
            found[f"{self.key}.season"] = np.array(self._in_season(first_day, days), dtype="f4")
        return found

    def _in_season(self, first_day: date, days: int) -> list[bool]:
        return [is_between(f"{first_day + timedelta(days=day):%m-%d}", *self._wanted.season) for day in range(days)]

    def _check_season(self, runs: Sequence[Run], inputs: OceanInputs) -> None:
        if self._wanted.season and not any(any(self._in_season(*run)) for run in runs):
            inputs.notes.append(
                f"{self.key} never hunts: its season is outside the run, which is from {runs[0][0]:%m-%d} to "
                f"{self.study.time.end}."
            )

    @property
    def _wanted(self) -> Any:
        return self.study.predators[self.name]

    @property
    def switches_by_cell(self) -> bool:
        return any(key in self.fields for key in self.other_prey)

    def _key_of(self, prey: str) -> str:
        return dotted(("predators", self.name, "other_prey", prey))

    def _years(self, kind: str) -> list[int]:
        """Those that are run, and those in which the maximum is sought."""
        return sorted({*self.study.years, *self._usual_years(kind)})

    def _usual_years(self, kind: str) -> Sequence[int]:
        return () if kind in self.maxima else self.study.normalise_over or self.study.years

    def _run(self, year: int) -> Run:
        first_day, last_day = span_of(self.study, year)
        return first_day, (last_day - first_day).days + 1

    def _maximum(self, kind: str, of_run: float, usual: Sequence[float], inputs: OceanInputs) -> float:
        key, is_held = f"{self.key}.{kind}", kind in self.maxima
        if (greatest := self.maxima.setdefault(kind, float(max(usual, default=0)))) <= 0:
            raise InputError(f"{key} is zero throughout, so it has no maximum to scale by. Remove it.")
        # A salmon share that is worked out has no units to get wrong.
        is_faint = 0 < of_run < greatest * _FAINTEST_OF_HELD and not (kind == "diet" and self._wanted.other_prey)
        if is_held and (is_faint or of_run > greatest * (1 + 1e-6)):
            inputs.notes.append(
                f"{key} reaches {of_run / greatest:.3g} times the maximum that the study holds ({greatest:.3g}), and "
                f"so does predation. If only its units have changed, remove {self.key}.maxima."
            )
        return greatest

    def _relative(self, kind: str, values: dict[int, float], inputs: OceanInputs) -> dict[int, float]:
        run, usual = ([values[year] for year in years] for years in (self.study.years, self._usual_years(kind)))
        greatest = self._maximum(kind, max(run), usual, inputs)
        return {year: values[year] / greatest for year in self.study.years}

    def _open_map(self, ocean: Ocean, runs: Sequence[Run], inputs: OceanInputs) -> None:
        key, wanted = f"{self.key}.map", self._wanted
        if source := inputs.source(key, wanted.map, self.study):
            amount = open_amount(source, ocean.grid, ocean.sea, runs, inputs.notes.append)
            of_run = _record_weights(amount, runs)
            usual = _record_weights(amount, list(map(self._run, self._usual_years("map"))))
            density, peaks = np.zeros(ocean.sea.shape), {}
            for record, values in amount.each_record(sorted({*of_run, *usual})):
                density += of_run.get(record, 0) * values.astype(float)
                peaks[record] = float(values.max())
            greatest = self._maximum(
                "map", max(map(peaks.__getitem__, of_run)), [peaks[each] for each in usual], inputs
            )
            self.fields |= {key: amount} if amount.records.timeline else {}
        elif places := [dict(place) for place in wanted.places.values()]:
            density = np.where(ocean.sea, density_around(places, ocean.grid.lon, ocean.grid.lat), 0)
            if density.max() < _FAINTEST_HOTSPOT * max(place["weight"] for place in places):
                kind, reach = ("hotspots", "radius_km") if wanted.hotspots else ("colonies", "range_km")
                raise InputError(
                    f"{self.key}.{kind} reach no sea cell of the grid ({ocean.grid.extent}). "
                    f"Check their {reach}, and that west longitudes are negative."
                )
            for name, place in zip(wanted.places, places, strict=True):
                its_own = density_around([place | {"weight": 1.0}], ocean.grid.lon, ocean.grid.lat)
                if its_own[ocean.sea].max() < _FAINTEST_HOTSPOT:
                    inputs.notes.append(
                        f"{self.key}.{name} reaches no sea cell of the grid ({ocean.grid.extent}), and adds nothing. "
                        "West longitudes are negative."
                    )
            greatest = self._maximum("map", density.max(), [density.max()], inputs)
        else:
            return
        self.map = density / greatest

    def _open_other_prey(self, ocean: Ocean, runs: Sequence[Run], inputs: OceanInputs) -> dict[int, float]:
        """Gives the salmon share in each year."""
        years, hunted = self._years("diet"), ocean.sea if self.map is None or not self.map.any() else self.map
        for name, prey in self._wanted.other_prey.items():
            key = self._key_of(name)
            if source := inputs.source(f"{key}.map", prey.map, self.study):
                amount = self.fields[key] = open_amount(source, ocean.grid, ocean.sea, runs, inputs.notes.append)
                weights = {year: _record_weights(amount, [self._run(year)]) for year in years}
                used = sorted({record for of_year in weights.values() for record in of_year})
                means = {
                    record: float(np.average(values, weights=hunted)) for record, values in amount.each_record(used)
                }
                self.other_prey[key] = {
                    year: sum(weight * means[record] for record, weight in weights[year].items()) for year in years
                }
            else:
                self.other_prey[key] = inputs.series(f"{key}.abundance", prey.abundance, years) or {}
        assert self.switching
        by_year = {key: np.array([values[year] for year in years], float) for key, values in self.other_prey.items()}
        return dict(zip(years, self.switching.salmon_share(by_year).tolist(), strict=True))


def _record_weights(amount: Amount, runs: Sequence[Run]) -> dict[int, float]:
    """Each record's part in the mean over the runs' days."""
    weights: dict[int, float] = {}
    for run in runs:
        for record, days in amount.weights(*run).items():
            weights[record] = weights.get(record, 0) + sum(weight for _, weight in days)
    total = sum(weights.values())
    return {record: weight / total for record, weight in weights.items()}
