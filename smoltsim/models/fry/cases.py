"""The rows to predict: sites, days and conditions of the user's choosing."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from forcing.errors import InputError, did_you_mean
from forcing.tables.labels import label
from smoltsim.models.fry import seasons
from smoltsim.models.fry.hauls import of
from smoltsim.models.fry.inputs import FryInputs
from smoltsim.models.fry.settings import DAY, FLOW_MEAN, FLOW_RANGE, SPAWNERS

_MOST_ROWS = 200_000
_PAPER_DAY = "01-10"
_NEW = ""


class Cases:
    def __init__(self, inputs: FryInputs) -> None:
        self._inputs, self._rows, self._wanted = inputs, inputs.rows, inputs.study.predict
        self._groupings = list(dict.fromkeys(name for part in inputs.parts.values() for name in part.design.random))
        self._columns = list(dict.fromkeys([*inputs.numbers, *inputs.categories, *self._groupings]))
        self._held = self._day() | self._checked("predict.values", self._wanted.values)
        self.regions: list[str] = list(self._rows["region"].cat.remove_unused_categories().cat.categories)
        self.over = self._grid()
        sites = pd.DataFrame(self._sites())
        if (size := len(sites) * math.prod(map(len, self.over.values()))) > _MOST_ROWS:
            raise InputError(
                f"predict asks for {size:,} rows, over the limit of {_MOST_ROWS:,}. Use fewer sites or values."
            )
        if sites["site"].duplicated().any():
            raise InputError(
                f"predict names the site {sites['site'][sites['site'].duplicated()].iloc[0]!r} twice. Keep one."
            )
        for name, values in self.over.items():
            sites = sites.drop(columns=name).merge(pd.DataFrame({name: values}), how="cross")
        self.table = self.completed(sites).assign(extrapolated=self._is_outside(sites))
        if not inputs.parts["presence"].design.knows(self.table).all():
            raise InputError(
                "predict: a new site has no level of its own among the terms. Name sampled ones in predict.sites, or "
                "make "
                "the site random."
            )

    def typical(self, region: str) -> dict[str, Any]:
        """No site and no year in particular, with all else at the region's mean or its commonest label."""
        rows, inputs = self._rows[self._rows["region"] == region], self._inputs
        values: dict[str, Any] = dict.fromkeys(self._groupings, _NEW)
        values |= {name: rows[name].mean() for name in inputs.numbers} | {
            name: rows[name].mode()[0] for name in inputs.categories
        }
        return {"site": _NEW} | values | {"region": region} | self._held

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
        """With those powers, and with whether the count part covers each row."""
        counted = self._rows[self._rows["is_counted"]]
        shared = ["region", *(name for name in self._inputs.study.count.where if name in self._inputs.categories)]
        is_counted = np.all([table[name].isin(counted[name].unique()) for name in shared], axis=0)
        powers = {
            name: table[base] ** power
            for name, (base, power) in self.powers.items()
            if name not in {**self.over, **self._held}
        }
        return table.assign(**powers, is_counted=is_counted)

    def acting(self, column: str, region: str) -> pd.Series:
        """A column's values in a region, if it acts there."""
        is_used = any(
            each.column == column and region in (each.regions or [region]) for each in self._inputs.covariates.values()
        )
        return self._rows.loc[(self._rows["region"] == region) & is_used, column]

    @cached_property
    def _ranges(self) -> pd.DataFrame:
        acting = {
            name: pd.concat([self.acting(name, region) for region in self.regions]) for name in self._inputs.numbers
        }
        return pd.DataFrame({name: [values.min(), values.max()] for name, values in acting.items()}, ["least", "most"])

    def _day(self) -> dict[str, Any]:
        if DAY not in self._inputs.numbers:
            if self._wanted.day:
                raise InputError(
                    "predict.day does nothing, because the model has no term for the day of the season. Remove it, "
                    "or hold your own columns with predict.values."
                )
            return {}
        days, season = self._rows[DAY], self._inputs.study.season
        (day,) = seasons.season_days(pd.DatetimeIndex([f"2002-{self._wanted.day or _PAPER_DAY}"]), season)
        return {DAY: float(day if self._wanted.day or days.min() <= day <= days.max() else days.median())}

    def _checked(self, key: str, values: Mapping[str, Any]) -> dict[str, Any]:
        checked = {}
        for name, value in values.items():
            if name not in self._columns or name in ("site", "region"):
                known = [each for each in self._columns if each not in ("site", "region")]
                raise InputError(
                    f"{key}: {name!r} is not a column of the model.{did_you_mean(name, known)} There are: "
                    f"{', '.join(known)}."
                )
            if name in self._inputs.numbers:
                if isinstance(value, str):
                    raise InputError(f"{key}: {name} must be a number, without quotes.")
                checked[name] = value
                continue
            levels = {label(each): each for each in self._rows[name].unique()}
            if name in self._inputs.categories and label(value) not in levels:
                raise InputError(f"{key}: no haul has {name} = {value!r}. There are: {', '.join(levels.values())}.")
            checked[name] = levels.get(label(value), label(value))
        return checked

    def _grid(self) -> dict[str, list[Any]]:
        if (over := self._wanted.over) is not None:
            if empty := [name for name, values in over.items() if not values]:
                raise InputError(f"predict.over: {empty[0]} has no values. Give some.")
            return {
                name: [self._checked("predict.over", {name: each})[name] for each in dict.fromkeys(values)]
                for name, values in over.items()
            }
        grid = {}
        for name, count in ((SPAWNERS, 4), (FLOW_MEAN, 25)):
            if name in self._inputs.numbers and name not in self._held:
                least, most = self._rows[name].quantile([0.02, 0.98])
                values = (np.geomspace if least > 0 else np.linspace)(least, most, count)
                grid[name] = sorted({_rounded(each, *self._ranges[name]) for each in values})
        return grid

    def _sites(self) -> Iterator[dict[str, Any]]:
        wanted, inputs = self._wanted, self._inputs
        sampled = {label(each): each for each in self._rows["site"].unique()}
        for name in wanted.sites:
            if label(name) in sampled:
                yield self._sampled_site(sampled[label(name)])
            elif label(name) in inputs.hauls.site_rows:
                found = {
                    each: inputs.hauls.of_site(name, each, each not in inputs.numbers)
                    for each in ("region", *self._columns)
                }
                values = {
                    each: value for each, value in found.items() if value is not None and each not in ("site", "region")
                }
                yield self._new_site("predict.sites", name, found["region"], values)
            else:
                known = [
                    *sampled.values(),
                    *(inputs.hauls.sites.cells(inputs.study.site_heading) if inputs.hauls.sites else ()),
                ]
                raise InputError(
                    f"predict.sites: there is no site {name!r}.{did_you_mean(name, known)} For a new one, use "
                    "predict.new_sites."
                )
        for site in wanted.new_sites:
            if label(site.name) in sampled:
                raise InputError(f"predict.new_sites: {site.name!r} has hauls. Name it in predict.sites, or rename it.")
            yield self._new_site("predict.new_sites", site.name, site.region, site.values)
        for region in () if wanted.sites or wanted.new_sites else self.regions:
            yield self.typical(region) | {
                "site": "a new site" + f" in {region}" * (len(self.regions) > 1),
                "is_new_site": True,
            }

    def _sampled_site(self, site: str) -> dict[str, Any]:
        """With its own mean or commonest label, for each column that describes sites."""
        inputs, rows = self._inputs, self._rows[self._rows["site"] == site]
        names = [
            name
            for name in self._columns
            if inputs.is_of_site(name) and name not in (DAY, FLOW_MEAN, FLOW_RANGE, SPAWNERS, "water_year")
        ]
        own = {name: rows[name].mean() if name in inputs.numbers else rows[name].mode()[0] for name in names}
        if varying := [name for name in names if rows[name].nunique() > 1 and name not in self._held]:
            inputs.notes.append(
                f"{' and '.join(varying)} changes at {site}, which is predicted at its usual value: see predict.values."
            )
        return self.typical(rows["region"].iloc[0]) | own | self._held | {"site": site, "is_new_site": False}

    def _new_site(self, key: str, name: str, region: str | None, values: Mapping[str, Any]) -> dict[str, Any]:
        known = {label(each): each for each in self.regions}
        if (region is None and len(known) > 1) or (region is not None and label(region) not in known):
            raise InputError(
                f"{key}: {name!r} needs one of the regions {', '.join(self.regions)}, and has {region or 'none'}."
            )
        region = known[label(region)] if region else self.regions[0]
        inputs, rows, given = (
            self._inputs,
            self._rows[self._rows["region"] == region],
            {**values, **self.over, **self._held},
        )
        unset = [
            each for each in (*inputs.numbers, *inputs.categories) if each not in given and inputs.is_of_site(each)
        ]
        if unset := [each for each in unset if rows[each].nunique() > 1]:
            inputs.notes.append(f"{name} is given the usual {' and '.join(unset)} of the hauls{of(region)}.")
        return self.typical(region) | self._checked(key, values) | {"site": name, "is_new_site": True}

    def _is_outside(self, table: pd.DataFrame) -> Any:
        is_outside = np.zeros(len(table), bool)
        for covariate in self._inputs.covariates.values():
            values, (least, most) = table[covariate.column], self._ranges[covariate.column]
            beyond = covariate.applies(table) & ~values.between(least - 1e-9 * abs(least), most + 1e-9 * abs(most))
            for row in table.index[beyond]:
                if not self._wanted.extrapolate or (covariate.is_logged and values[row] <= 0):
                    raise InputError(
                        f"predict: {covariate.column} = {values[row]:g} at {table['site'][row]!r} is outside the range "
                        "of the "
                        f"hauls, {least:g} to {most:g}. Change it, or set predict.extrapolate = true."
                    )
            is_outside |= beyond
        if count := int(is_outside.sum()):
            self._inputs.notes.append(f"{count:,} predictions are outside the range of the hauls: see `extrapolated`.")
        return is_outside


def _rounded(value: float, least: float, most: float) -> float:
    """To two figures, but not out of the range."""
    unit = 10.0 ** (math.floor(math.log10(abs(value) or 1)) - 1)
    choices = sorted(
        (unit * math.floor(value / unit), unit * math.ceil(value / unit)), key=lambda each: abs(each - value)
    )
    return next((float(f"{each:.3g}") for each in choices if least <= each <= most), float(value))
