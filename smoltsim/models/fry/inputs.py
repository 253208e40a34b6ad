"""A study's hauls and its models, checked. Nothing is compiled until this is done."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fitting.fry.design import Covariate, Design, Smooth, Term, expand, one_sided
from fitting.fry.model import THETA, Part
from forcing.errors import InputError, did_you_mean
from forcing.tables.labels import label
from smoltsim.models.fry import paper, settings, simulated
from smoltsim.models.fry.hauls import HaulTable
from smoltsim.models.fry.settings import DAY, FLOW_MEAN, FLOW_RANGE, FryStudy
from smoltsim.models.input_tables import Sources
from smoltsim.settings.load import load

_MOST_EFFECTS, _MOST_COLUMNS = 3000, 150
_OURS = ("catch", "is_counted", "date")


class FryInputs(Sources):
    def __init__(self, study: FryStudy) -> None:
        super().__init__()
        self.study = told = study
        if study.hauls.file is None:
            told = self.simulate(study, simulated.with_tables)
        self.hauls = hauls = HaulTable(told, self)
        self.has_flow = bool(told.gauges)
        self.has_index = bool(told.gauges or told.spawners.file) if study.index.run is None else study.index.run
        self.study = study = self._with_usual_model(study)
        wanted = {"presence": study.presence, **({"count": study.count} if study.count.fit else {})}
        self.terms = {name: expand(part.terms or ()) for name, part in wanted.items()}
        smoothed = [name for part in wanted.values() for name in part.smooths or ()]
        used = list(
            dict.fromkeys([*(name for terms in self.terms.values() for term in terms for name in term), *smoothed])
        )
        groupings = [name for part in wanted.values() for name in part.random or ()]
        hauls.require("region", hauls.column("region"))
        hauls.narrow(
            [*map(self._source, used), *[DAY] * (self.has_index or study.season != settings.FrySeasonSettings())]
        )

        self.rows = pd.DataFrame({"region": hauls.column("region"), "catch": hauls.catch[hauls.kept]})
        self.rows["site"] = hauls.column("site") if hauls.has("site") else self.rows["region"]
        self.rows["is_counted"] = self._is_counted() & study.count.fit
        self.covariates: dict[str, Covariate] = {}
        self.categories: list[str] = []
        for name in used:
            self._add(name, name in smoothed)
        for name in ["site", *groupings]:
            self._add_labels(name, name)
        if self.has_index and DAY not in self.rows:
            self.rows[DAY] = hauls.column(DAY)
            hauls.require(DAY, self.rows[DAY])
        self.water_years = hauls.water_years() if self.has_index else None
        self._check_catches()
        self.parts = {name: self._part(name, part) for name, part in wanted.items()}
        if idle := [name for name in study.covariates if name not in used]:
            self.notes.append(f"These covariates are defined, but are in neither part: {', '.join(idle)}.")

    @cached_property
    def numbers(self) -> list[str]:
        """The columns behind the covariates."""
        return list(dict.fromkeys(each.column for each in self.covariates.values()))

    def is_of_site(self, column: str) -> bool:
        """Whether it is constant at most of the sites that have it."""
        counts = self.rows.groupby("site", observed=True)[column].nunique()
        return bool((counts[counts > 0] == 1).mean() >= 0.5)

    def smooth(self, name: str, covariate: Covariate, rows: pd.DataFrame) -> Smooth:
        wanted, values = (
            self.study.covariates.get(name, settings.CovariateSettings()),
            covariate.of(rows)[covariate.applies(rows)],
        )
        step = wanted.bin or (
            1.0 if covariate.column == DAY and covariate.sd == 1 else 0.1 * float(f"{values.std(ddof=1):.9g}")
        )
        return Smooth.over(
            rows, covariate, step, wanted.sd_limit or (0.1 if covariate.column in (FLOW_MEAN, FLOW_RANGE) else 1.0)
        )

    def _with_usual_model(self, study: FryStudy) -> FryStudy:
        unset = [name for name in ("presence", "count") if getattr(study, name).is_unset]
        if not study.presence.is_unset:
            return load(FryStudy, study, {"count": dict(study.presence)}) if unset else study

        def has(name: str) -> bool:
            return self.hauls.has(name) and self.hauls.column(name).nunique() > (
                1 if name in ("site", "water_year") else 2
            )

        regions = list(self.hauls.column("region").cat.categories)
        usual = paper.paper_model(regions, has)
        if lacking := paper.lacking(usual, regions):
            self.notes.append(
                f"This is the paper's model without what the data have too few values for: {', '.join(lacking)}."
            )
        usual["count"] |= {"where": study.count.where} if study.count.where else {}
        changes = {name: usual[name] for name in unset}
        covariates = usual["covariates"] | {name: each.changed() for name, each in study.covariates.items()}
        return load(FryStudy, study, changes | {"covariates": covariates})

    def _source(self, name: str) -> str:
        return self.study.covariates.get(name, settings.CovariateSettings()).column or name

    def _add(self, name: str, is_smoothed: bool) -> None:
        wanted, column, key = self.study.covariates.get(name), self._source(name), f"covariates.{name}"
        if column in _OURS or not name:
            raise InputError(f"{name!r} cannot be a term. Remove it, or rename that column.")
        given = wanted or settings.CovariateSettings(standardise=None if is_smoothed else False)
        values = self.hauls.column(column, given.category)
        if isinstance(values.dtype, pd.CategoricalDtype):
            if is_smoothed or given.log or given.regions:
                raise InputError(
                    f"{name} holds labels, so it can have no smooth, logarithm or regions. Give it numbers."
                )
            self.categories.append(name)
            return self._add_labels(name, column)
        self.rows[column] = values
        covariate = Covariate(
            column, (given.regions and tuple(self._region(key, each) for each in given.regions)) or None
        )
        applies = covariate.applies(self.rows)
        self.hauls.require(column, values, applies)
        for row in values.index[applies & (values <= 0)][: int(given.log)]:
            raise self.hauls.table.error(f"{column} is {values[row]:g}, which has no logarithm. Remove {key}.log.", row)
        scale = np.log(values[applies]) if given.log else values[applies]
        if scale.nunique() < 2 + is_smoothed:
            raise InputError(
                f"{name} takes only {scale.nunique()} value(s) in these hauls, which is too few. Take it out of the "
                "model."
            )
        standard = (
            {"mean": scale.mean(), "sd": scale.std()}
            if (column != DAY if given.standardise is None else given.standardise)
            else {}
        )
        self.covariates[name] = replace(covariate, is_logged=given.log, **standard)
        return None

    def _add_labels(self, name: str, column: str) -> None:
        if name in _OURS:
            raise InputError(f"{name!r} cannot be a grouping. Copy that column under another name.")
        if name not in self.rows or (name == "site" and not self.hauls.has(name) and self._needs_sites):
            self.rows[name] = self.hauls.column(column, is_label=True)
        self.hauls.require(column, self.rows[name])

    @property
    def _needs_sites(self) -> bool:
        return "site" in (*(self.study.presence.random or ()), *(self.study.count.random or ()))

    def _region(self, key: str, name: str) -> str:
        known = {label(each): each for each in self.rows["region"].unique()}
        if label(name) not in known:
            raise InputError(
                f"{key}: no haul is in the region {name!r}.{did_you_mean(name, known)} There are: "
                f"{', '.join(known.values())}."
            )
        return known[label(name)]

    def _is_counted(self) -> Any:
        is_counted = np.ones(len(self.rows), bool)
        for name, wanted in self.study.count.where.items():
            there, choices = self.hauls.column(name, is_label=True), wanted if isinstance(wanted, list) else [wanted]
            known = {label(each): each for each in there.dropna().unique()}
            for choice in [str(each) for each in choices if label(each) not in known]:
                raise InputError(
                    f"count.where: no haul has {name} = {choice!r}.{did_you_mean(choice, known.values())} There are: "
                    f"{', '.join(list(known.values())[:20])}."
                )
            is_counted &= there.isin([known[label(each)] for each in choices]).to_numpy()
        return is_counted

    def _check_catches(self) -> None:
        catch, name = self.rows["catch"], self.study.hauls.catch
        if not catch.any() or catch.all():
            problem = (
                "every haul has fry. Add the hauls that caught none, or"
                if catch.any()
                else "no haul has a positive catch, so there is nothing to fit."
            )
            raise self.hauls.table.error(f"by {name!r}, {problem} {'c' if catch.any() else 'C'}heck hauls.catch.")
        if self.study.count.fit and not (catch[self.rows["is_counted"]] > 1).any():
            raise InputError(
                "None of the hauls that the count part covers has "
                f"{'more than one fry' if catch[self.rows['is_counted']].any() else 'a positive catch'}. "
                "Change count.where, or fit presence alone with count.fit = false."
            )

    def _part(self, key: str, wanted: settings.HurdlePartSettings) -> Part:
        rows = self.rows[self.rows["is_counted"] & (self.rows["catch"] > 0)] if key == "count" else self.rows
        smooths = {name: self.smooth(name, self.covariates[name], self.rows) for name in wanted.smooths or ()}
        for name in [name for name, each in smooths.items() if not 3 <= each.bins <= _MOST_EFFECTS]:
            raise InputError(
                f"The smooth of {name} has {smooths[name].bins:,} bins, and needs 3 to {_MOST_EFFECTS:,}. Change "
                f"covariates.{name}.bin."
            )
        for name in [name for name in smooths if (name,) in self.terms[key]]:
            raise InputError(f"{key}: {name} is a term and a smooth, which has its own straight part. Remove the term.")
        for name in wanted.random or ():
            if rows[name].nunique() < 2 or name in smooths or ((name,) in self.terms[key] and name in self.categories):
                raise InputError(f"{key}.random: {name} has only one level, or is also a term or a smooth. Remove one.")
        design = Design.of(rows, self.terms[key], self.covariates, smooths, list(dict.fromkeys(wanted.random or ())))
        if len(design.columns) > _MOST_COLUMNS or sum(design.sizes.values()) > _MOST_EFFECTS:
            raise InputError(
                f"{key} has {len(design.columns):,} fixed effects and {sum(design.sizes.values()):,} bins and levels. "
                "The "
                f"limits are {_MOST_COLUMNS} and {_MOST_EFFECTS:,}. Make a category random, or use wider bins or fewer "
                "levels."
            )
        for name in design.categories if key == "presence" else ():
            if extreme := one_sided(rows, name):
                self.notes.append(
                    f"With {name} = {', '.join(extreme)}, no haul had fry or all did, so presence has no interval "
                    "there."
                )
        _check_columns(key, design, rows, self.terms[key])
        return Part(design, rows, key == "count")


def _check_columns(key: str, design: Design, rows: pd.DataFrame, terms: list[Term]) -> None:
    names, fixed = design.fixed_names, design.fixed(rows)
    for name in {*names, "intercept"} & {THETA, *(f"sd_{each}" for each in design.sizes)} | (
        {"intercept"} & {term[0] for term in terms}
    ):
        raise InputError(f"{key}.terms: {name!r} is the name of a parameter. Remove it, or rename that column.")
    if len(rows) <= len(names) + 1:
        raise InputError(
            f"{key} has {len(rows)} hauls to fit {len(names)} fixed effects. Give more hauls, or fewer terms."
        )
    unit = fixed / np.maximum(np.linalg.norm(fixed, axis=0), 1e-300)
    for place in np.flatnonzero(np.abs(np.diag(np.linalg.qr(unit, mode="r"))) < 1e-7)[:1]:
        shares = np.abs(np.linalg.lstsq(unit[:, :place], unit[:, place])[0])
        others = [name for name, share in zip(names, shares, strict=False) if share > 1e-5]
        problem = f"follows from {', '.join(others)}" if others else "is always zero"
        smooth = " A smooth has its own straight part." * names[place].startswith("slope_")
        raise InputError(f"{key}: among its {len(rows):,} hauls, {names[place]} {problem}.{smooth} Remove a term.")
