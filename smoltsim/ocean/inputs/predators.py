"""A study's predators, with their maps, series and other prey read and put over their maxima."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np

from fitting.ocean.model import PredatorLayout
from forcing.errors import InputError
from forcing.grid import Floats
from forcing.gridded.assemble import Run, open_amount
from forcing.gridded.fields import Amount, read_days
from forcing.hotspots import density_around
from forcing.ocean import Ocean
from ibm.predation import Apex, GapeLimited, OtherPrey, Predator, PredatorTerm, Switching
from ibm.scenarios import Pressure
from smoltsim.ocean.inputs.files import OceanInputs
from smoltsim.ocean.inputs.season import is_between, run_span
from smoltsim.ocean.settings.own import has_survey
from smoltsim.ocean.settings.predators import PredatorSettings
from smoltsim.ocean.settings.study import OceanStudy
from smoltsim.settings.write import dotted

# Farther than about five radii from every hotspot, a map scaled up to its maximum is no longer what was meant.
_FAINTEST_HOTSPOT = 1e-6
# Takes in a change from per cent to shares.
_LEAST_SHARE_OF_GIVEN_MAXIMUM = 0.02


@dataclass(eq=False)
class PredatorInputs:
    """These are one predator's map and annual series. Each is None where the study does not give it.

    Vasbinder et al. (2024), section 2.4 and Fig. 1b-d, divide each by its maximum, so that the `f` of Eq. 3 is between
    0 and 1. So do we, unless the study gives the maxima.
    """

    name: str
    study: OceanStudy
    maxima: dict[str, float]
    map: Floats | None = None
    """For a predator that migrates, this is the mean over the run."""
    abundance: dict[int, float] | None = None
    diet: dict[int, float] | None = None
    """With other prey that is a field, this is the share at that prey's mean where the predator hunts."""
    other_prey: dict[str, dict[int, float]] = field(default_factory=dict)
    fields: dict[str, Amount] = field(default_factory=dict)
    """Those that are read day by day. These two go by the dotted keys of their settings."""

    @classmethod
    def open(
        cls, name: str, study: OceanStudy, ocean: Ocean, runs: Sequence[Run], inputs: OceanInputs
    ) -> "PredatorInputs":
        """Read and check the inputs of the predator of this name."""
        self = cls(name, study, study.predators[name].maxima.model_dump(exclude_none=True))
        self._open_map(ocean, runs, inputs)
        self._check_season(runs, inputs)
        for kind in ("abundance", "diet"):
            values = inputs.series(f"{self.key}.{kind}", getattr(self._settings, kind), self._years(kind))
            setattr(self, kind, self._relative(kind, values, inputs) if values else None)
        if self._settings.other_prey:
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
        """The names of those inputs of the scenarios that it has."""
        has = {
            "map": self.map is not None or self._settings.own is not None,
            "abundance": self.abundance,
            "diet": self.diet,
        }
        return {name for name, value in has.items() if value}

    @property
    def switching(self) -> Switching | None:
        others = {
            self._prey_key(name): OtherPrey(prey.preference, prey.overlap)
            for name, prey in self._settings.other_prey.items()
        }
        return Switching(self._settings.switching_exponent, others) if others else None

    @property
    def term(self) -> PredatorTerm:
        """The predator as the engine takes it. A map that moves is left to the day's fields."""
        settings = self._settings
        density = 1.0 if self.map is None or f"{self.key}.map" in self.fields else self.map
        predator: Predator = Apex(density)
        if settings.own is not None:
            predator = settings.own
        elif settings.gape_mean_mm and settings.gape_sd_mm:
            predator = GapeLimited(settings.gape_mean_mm, settings.gape_sd_mm, density)
        return PredatorTerm(
            self.key,
            predator,
            self.switching if self.switches_by_cell else None,
            density=1.0 if settings.own is None else density,
            greatest_depth_m=settings.greatest_depth_m,
            has_map=self.map is not None or has_survey(settings.own),
        )

    @property
    def layout(self) -> PredatorLayout:
        """The layout by which `OceanModel` finds this predator's numbers."""
        return PredatorLayout(
            self.key,
            is_own=self._settings.own is not None,
            places={f"{self.key}.{name}": tuple(dict(place)) for name, place in self._settings.places.items()},
            map_maximum=self.maxima.get("map", 1.0),
            annual_switching=None if self.switches_by_cell else self.switching,
        )

    def pressure(self, year: int) -> Pressure:
        """Give the year's pressure. Where it switches prey, the model multiplies that by the salmon share."""
        diet = self.diet[year] if self.diet else 1.0
        if self.switching:
            diet = 1 / self.maxima["diet"]
        return Pressure(self.abundance[year] if self.abundance else 1.0, diet, self._settings.factor)

    def daily(self, year: int, first_day: date, days: int) -> dict[str, Floats]:
        """Read what its `PredatorTerm` looks for among the fields: its season, a map that moves, and other prey."""
        fields = dict(zip(self.fields, read_days(list(self.fields.values()), first_day, days), strict=True))
        if f"{self.key}.map" in fields:
            fields[f"{self.key}.map"] /= np.float32(self.maxima["map"])
        if self.switches_by_cell:
            fields = {key: np.full(days, values[year], dtype="f4") for key, values in self.other_prey.items()} | fields
        if self._settings.season:
            fields[f"{self.key}.season"] = np.array(self._in_season(first_day, days), dtype="f4")
        return fields

    def _in_season(self, first_day: date, days: int) -> list[bool]:
        first, last = self._settings.season or ("01-01", "12-31")
        return [is_between(f"{first_day + timedelta(days=day):%m-%d}", first, last) for day in range(days)]

    def _check_season(self, runs: Sequence[Run], inputs: OceanInputs) -> None:
        if self._settings.season and not any(any(self._in_season(*run)) for run in runs):
            inputs.notes.append(
                f"{self.key} never hunts: its season is outside the run, which is from {runs[0][0]:%m-%d} to "
                f"{self.study.time.end}."
            )

    @property
    def _settings(self) -> PredatorSettings:
        return self.study.predators[self.name]

    @property
    def switches_by_cell(self) -> bool:
        """Whether some other prey is a field, so that the salmon share of its diet varies from cell to cell."""
        return any(key in self.fields for key in self.other_prey)

    def _prey_key(self, prey: str) -> str:
        return dotted(("predators", self.name, "other_prey", prey))

    def _years(self, kind: str) -> list[int]:
        """List the years that are run, and those in which the maximum is sought."""
        return sorted({*self.study.years, *self._normalising_years(kind)})

    def _normalising_years(self, kind: str) -> Sequence[int]:
        return () if kind in self.maxima else self.study.normalise_over or self.study.years

    def _run(self, year: int) -> Run:
        first_day, last_day = run_span(self.study, year)
        return first_day, (last_day - first_day).days + 1

    def _maximum(self, kind: str, in_run: float, normalising: Sequence[float], inputs: OceanInputs) -> float:
        """Give the maximum that the study holds, or else the greatest normalising value. Warn if it looks wrong."""
        key, is_given = f"{self.key}.{kind}", kind in self.maxima
        if (greatest := self.maxima.setdefault(kind, float(max(normalising, default=0)))) <= 0:
            raise InputError(f"{key} is zero throughout, so it has no maximum to scale by. Remove it.")
        # A salmon share that is worked out has no units to get wrong.
        is_faint = 0 < in_run < greatest * _LEAST_SHARE_OF_GIVEN_MAXIMUM and not (
            kind == "diet" and self._settings.other_prey
        )
        if is_given and (is_faint or in_run > greatest * (1 + 1e-6)):
            inputs.notes.append(
                f"{key} reaches {in_run / greatest:.3g} times the maximum that the study holds ({greatest:.3g}), and "
                f"so does predation. If only its units have changed, remove {self.key}.maxima."
            )
        return greatest

    def _relative(self, kind: str, values: dict[int, float], inputs: OceanInputs) -> dict[int, float]:
        """Divide the values of the years that are run by their maximum."""
        run, normalising = (
            [values[year] for year in years] for years in (self.study.years, self._normalising_years(kind))
        )
        greatest = self._maximum(kind, max(run), normalising, inputs)
        return {year: values[year] / greatest for year in self.study.years}

    def _open_map(self, ocean: Ocean, runs: Sequence[Run], inputs: OceanInputs) -> None:
        """Read its map from files, or build it from its hotspots and colonies."""
        key, settings = f"{self.key}.map", self._settings
        if source := inputs.source(key, settings.map, self.study):
            amount = open_amount(source, ocean.grid, ocean.sea, runs, inputs.notes.append)
            in_run = _record_weights(amount, runs)
            normalising = _record_weights(amount, list(map(self._run, self._normalising_years("map"))))
            density, peaks = np.zeros(ocean.sea.shape), {}
            for record, values in amount.each_record(sorted({*in_run, *normalising})):
                density += in_run.get(record, 0) * values.astype(float)
                peaks[record] = float(values.max())
            greatest = self._maximum(
                "map", max(map(peaks.__getitem__, in_run)), [peaks[record] for record in normalising], inputs
            )
            if amount.records.timeline:
                self.fields[key] = amount
        elif places := [dict(place) for place in settings.places.values()]:
            density = np.where(ocean.sea, density_around(places, ocean.grid.lon, ocean.grid.lat), 0)
            if density.max() < _FAINTEST_HOTSPOT * max(place["weight"] for place in places):
                kind, reach = ("hotspots", "radius_km") if settings.hotspots else ("colonies", "range_km")
                raise InputError(
                    f"{self.key}.{kind} reach no sea cell of the grid ({ocean.grid.extent}). "
                    f"Check their {reach}, and that west longitudes are negative."
                )
            for name, place in zip(settings.places, places, strict=True):
                alone = density_around([place | {"weight": 1.0}], ocean.grid.lon, ocean.grid.lat)
                if alone[ocean.sea].max() < _FAINTEST_HOTSPOT:
                    inputs.notes.append(
                        f"{self.key}.{name} reaches no sea cell of the grid ({ocean.grid.extent}), and adds nothing. "
                        "West longitudes are negative."
                    )
            greatest = self._maximum("map", density.max(), [density.max()], inputs)
        else:
            return
        self.map = density / greatest

    def _open_other_prey(self, ocean: Ocean, runs: Sequence[Run], inputs: OceanInputs) -> dict[int, float]:
        """Read its other prey, and give the salmon share of its diet in each year."""
        years, hunted = self._years("diet"), ocean.sea if self.map is None or not self.map.any() else self.map
        for name, prey in self._settings.other_prey.items():
            key = self._prey_key(name)
            if source := inputs.source(f"{key}.map", prey.map, self.study):
                amount = self.fields[key] = open_amount(source, ocean.grid, ocean.sea, runs, inputs.notes.append)
                weights = {year: _record_weights(amount, [self._run(year)]) for year in years}
                used = sorted({record for in_year in weights.values() for record in in_year})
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
    """Give each record's part in the mean over the runs' days."""
    weights: dict[int, float] = {}
    for run in runs:
        for record, days in amount.weights(*run).items():
            weights[record] = weights.get(record, 0) + sum(weight for _, weight in days)
    total = sum(weights.values())
    return {record: weight / total for record, weight in weights.items()}
