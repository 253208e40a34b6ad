"""The rows to predict: sites, days and conditions of the user's choosing."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import permutations

import numpy as np
import pandas as pd

from forcing.errors import InputError, did_you_mean
from forcing.grid import Mask
from forcing.tables.labels import label
from smoltsim.models.fry import seasons
from smoltsim.models.fry.hauls import region_phrase, spellings
from smoltsim.models.fry.inputs import FryInputs
from smoltsim.models.fry.settings import DAY, FLOW_MEAN, FLOW_RANGE, SPAWNERS

_MOST_ROWS = 200_000
_PAPER_DAY = "01-10"
_NEW = ""
"""No site or year has this label, so it stands for a new one."""

Row = dict[str, float | str]


class Cases:
    """The rows to predict, checked against the hauls before anything is fitted.

    As in Munsch et al. (2020), Fig. 5, the default is a grid of spawners and mean flow on 10 January, with all else at
    its mean.

    Attributes:
        regions: Those that have hauls.
        over: The values along each side of the grid, by column.
        table: A row for each site and each point of the grid.
    """

    def __init__(self, inputs: FryInputs) -> None:
        self._inputs, self._rows, self._predict = inputs, inputs.rows, inputs.study.predict
        self._groupings = list(dict.fromkeys(name for part in inputs.parts.values() for name in part.design.random))
        self._columns = list(dict.fromkeys([*inputs.numbers, *inputs.categories, *self._groupings]))
        self._fixed = self._prediction_day() | self._checked_values("predict.values", self._predict.values)
        self.regions: list[str] = list(self._rows["region"].cat.remove_unused_categories().cat.categories)
        self.over = self._grid()
        sites = pd.DataFrame(self._sites())
        if (size := len(sites) * math.prod(map(len, self.over.values()))) > _MOST_ROWS:
            raise InputError(
                f"predict asks for {size:,} rows, over the limit of {_MOST_ROWS:,}. Use fewer sites or values."
            )
        if repeated := sites["site"][sites["site"].duplicated()].tolist():
            raise InputError(f"predict names the site {repeated[0]!r} twice. Keep one.")
        for name, values in self.over.items():
            sites = sites.drop(columns=name).merge(pd.DataFrame({name: values}), how="cross")
        self.table = self.completed(sites).assign(extrapolated=self._is_outside(sites))
        if not inputs.parts["presence"].design.knows(self.table).all():
            raise InputError(
                "predict: a new site has no level of its own among the terms. Name sampled ones in predict.sites, or "
                "make the site random."
            )

    def typical(self, region: str) -> Row:
        """Make a row for no site and no year in particular, with all else at the region's mean or commonest label."""
        rows, inputs = self._rows[self._rows["region"] == region], self._inputs
        values: Row = dict.fromkeys(self._groupings, _NEW)
        values |= {name: rows[name].mean() for name in inputs.numbers}
        values |= {name: rows[name].mode()[0] for name in inputs.categories}
        return {"site": _NEW} | values | {"region": region} | self._fixed

    @cached_property
    def powers(self) -> dict[str, tuple[str, int]]:
        """The columns that are the square or the cube of another, and so must follow it."""
        rows, names = self._rows, [name for name in self._inputs.numbers if self._rows[name].nunique() > 2]
        pairs = ((name, base, power) for name, base in permutations(names, 2) for power in (2, 3))
        return {
            name: (base, power)
            for name, base, power in pairs
            if np.allclose(rows[name], rows[base] ** power, rtol=1e-4)
        }

    def completed(self, table: pd.DataFrame) -> pd.DataFrame:
        """Add the columns of `powers` to a table, and `is_counted`: whether the count part covers each row."""
        counted = self._rows[self._rows["is_counted"]]
        shared = ["region", *(name for name in self._inputs.study.count.where if name in self._inputs.categories)]
        is_counted = np.all([table[name].isin(counted[name].unique()) for name in shared], axis=0)
        powers = {
            name: table[base] ** power
            for name, (base, power) in self.powers.items()
            if name not in {**self.over, **self._fixed}
        }
        return table.assign(**powers, is_counted=is_counted)

    def values_in(self, column: str, region: str) -> pd.Series:
        """A column's values among a region's hauls. There are none if no covariate uses it there."""
        covariates = [covariate for covariate in self._inputs.covariates.values() if covariate.column == column]
        is_used = any(region in (covariate.regions or [region]) for covariate in covariates)
        return self._rows.loc[(self._rows["region"] == region) & is_used, column]

    @cached_property
    def _ranges(self) -> dict[str, tuple[float, float]]:
        """The least and the most of each column of numbers, over the regions that use it."""
        used = {
            name: pd.concat(self.values_in(name, region) for region in self.regions) for name in self._inputs.numbers
        }
        return {name: (values.min(), values.max()) for name, values in used.items()}

    def _prediction_day(self) -> Row:
        """Choose the day to predict: the study's, or else the paper's if the hauls span it, or else their median."""
        if DAY not in self._inputs.numbers:
            if self._predict.day:
                raise InputError(
                    "predict.day does nothing, because the model has no term for the day of the season. Remove it, "
                    "or hold your own columns with predict.values."
                )
            return {}
        days, season = self._rows[DAY], self._inputs.study.season
        (day,) = seasons.season_days(pd.DatetimeIndex([f"2002-{self._predict.day or _PAPER_DAY}"]), season)
        return {DAY: float(day if self._predict.day or days.min() <= day <= days.max() else days.median())}

    def _checked_values(self, key: str, values: Mapping[str, float | str]) -> Row:
        """Check the values given under `key` against the model's columns, and spell labels as the hauls do."""
        checked: Row = {}
        for name, value in values.items():
            if name not in self._columns or name in ("site", "region"):
                known = [column for column in self._columns if column not in ("site", "region")]
                raise InputError(
                    f"{key}: {name!r} is not a column of the model.{did_you_mean(name, known)} There are: "
                    f"{', '.join(known)}."
                )
            if name in self._inputs.numbers:
                if isinstance(value, str):
                    raise InputError(f"{key}: {name} must be a number, without quotes.")
                checked[name] = value
                continue
            levels = spellings(self._rows[name].unique())
            if name in self._inputs.categories and label(value) not in levels:
                raise InputError(f"{key}: no haul has {name} = {value!r}. There are: {', '.join(levels.values())}.")
            checked[name] = levels.get(label(value), label(value))
        return checked

    def _grid(self) -> dict[str, list[float | str]]:
        """The study's grid, or else round values over the middle 96% of the hauls' spawners and mean flow."""
        if (over := self._predict.over) is not None:
            if empty := [name for name, values in over.items() if not values]:
                raise InputError(f"predict.over: {empty[0]} has no values. Give some.")
            return {
                name: [self._checked_values("predict.over", {name: value})[name] for value in dict.fromkeys(values)]
                for name, values in over.items()
            }
        grid: dict[str, list[float | str]] = {}
        for name, count in ((SPAWNERS, 4), (FLOW_MEAN, 25)):
            if name in self._inputs.numbers and name not in self._fixed:
                least, most = self._rows[name].quantile([0.02, 0.98])
                values = (np.geomspace if least > 0 else np.linspace)(least, most, count)
                grid[name] = sorted({_rounded(value, *self._ranges[name]) for value in values})
        return grid

    def _sites(self) -> Iterator[Row]:
        """Yield a row for each site that the study names, or else for a new site in each region."""
        predict, hauls = self._predict, self._inputs.hauls
        sampled = spellings(self._rows["site"].unique())
        for name in predict.sites:
            if label(name) in sampled:
                yield self._sampled_site(sampled[label(name)])
            elif label(name) in hauls.site_rows:
                yield self._listed_site(name)
            else:
                listed = hauls.sites.cells(self._inputs.study.site_heading) if hauls.sites else ()
                hint = did_you_mean(name, [*sampled.values(), *listed])
                raise InputError(
                    f"predict.sites: there is no site {name!r}.{hint} For a new one, use predict.new_sites."
                )
        for site in predict.new_sites:
            if label(site.name) in sampled:
                raise InputError(f"predict.new_sites: {site.name!r} has hauls. Name it in predict.sites, or rename it.")
            yield self._new_site("predict.new_sites", site.name, site.region, site.values)
        if not predict.sites and not predict.new_sites:
            for region in self.regions:
                name = f"a new site in {region}" if len(self.regions) > 1 else "a new site"
                yield self.typical(region) | {"site": name, "is_new_site": True}

    def _listed_site(self, site: str) -> Row:
        """Make the row of a site that has no hauls, from what the table of sites says of it."""
        hauls, values = self._inputs.hauls, {}
        for name in ("region", *self._columns):
            value = hauls.site_value(site, name, is_label=name not in self._inputs.numbers)
            if value is not None and name != "site":
                values[name] = value
        region = values.pop("region", None)
        return self._new_site("predict.sites", site, None if region is None else str(region), values)

    def _sampled_site(self, site: str) -> Row:
        """Make the row of a site that has hauls, with its own mean or commonest label in each column of sites."""
        inputs, rows = self._inputs, self._rows[self._rows["site"] == site]
        by_date = (DAY, FLOW_MEAN, FLOW_RANGE, SPAWNERS, "water_year")
        names = [name for name in self._columns if inputs.describes_sites(name) and name not in by_date]
        own = {name: rows[name].mean() if name in inputs.numbers else rows[name].mode()[0] for name in names}
        if varying := [name for name in names if rows[name].nunique() > 1 and name not in self._fixed]:
            inputs.notes.append(
                f"{' and '.join(varying)} changes at {site}, which is predicted at its usual value: see predict.values."
            )
        return self.typical(rows["region"].iloc[0]) | own | self._fixed | {"site": site, "is_new_site": False}

    def _new_site(self, key: str, name: str, region: str | None, values: Mapping[str, float | str]) -> Row:
        """Make the row of a site without hauls. What `values` lacks is the region's usual, which is noted."""
        known = spellings(self.regions)
        if (region is None and len(known) > 1) or (region is not None and label(region) not in known):
            raise InputError(
                f"{key}: {name!r} needs one of the regions {', '.join(self.regions)}, and has {region or 'none'}."
            )
        region = known[label(region)] if region else self.regions[0]
        inputs, rows = self._inputs, self._rows[self._rows["region"] == region]
        given = {*values, *self.over, *self._fixed}
        unset = [column for column in (*inputs.numbers, *inputs.categories) if column not in given]
        if unset := [column for column in unset if inputs.describes_sites(column) and rows[column].nunique() > 1]:
            inputs.notes.append(f"{name} is given the usual {' and '.join(unset)} of the hauls{region_phrase(region)}.")
        return self.typical(region) | self._checked_values(key, values) | {"site": name, "is_new_site": True}

    def _is_outside(self, table: pd.DataFrame) -> Mask:
        """Mark the rows beyond the range of the hauls, or refuse them if the study does not allow that."""
        is_outside = np.zeros(len(table), bool)
        for covariate in self._inputs.covariates.values():
            values, (least, most) = table[covariate.column], self._ranges[covariate.column]
            beyond = covariate.applies(table) & ~values.between(least - 1e-9 * abs(least), most + 1e-9 * abs(most))
            for row in table.index[beyond]:
                if not self._predict.extrapolate or (covariate.is_logged and values[row] <= 0):
                    raise InputError(
                        f"predict: {covariate.column} = {values[row]:g} at {table['site'][row]!r} is outside the range "
                        f"of the hauls, {least:g} to {most:g}. Change it, or set predict.extrapolate = true."
                    )
            is_outside |= beyond
        if count := int(is_outside.sum()):
            self._inputs.notes.append(f"{count:,} predictions are outside the range of the hauls: see `extrapolated`.")
        return is_outside


def _rounded(value: float, least: float, most: float) -> float:
    """Round a value to two figures, but not out of the range."""
    unit = 10.0 ** (math.floor(math.log10(abs(value) or 1)) - 1)
    choices = [unit * math.floor(value / unit), unit * math.ceil(value / unit)]
    choices.sort(key=lambda choice: abs(choice - value))
    return next((float(f"{choice:.3g}") for choice in choices if least <= choice <= most), float(value))
