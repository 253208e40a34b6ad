"""A study's hauls and its models, checked. Nothing is compiled until this is done."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from fitting.fry.design import Covariate, Design, Smooth, Term, expand, separated_levels
from fitting.fry.model import THETA, HurdlePart
from forcing.errors import InputError, did_you_mean
from forcing.grid import Mask
from forcing.tables.labels import label
from smoltsim.models.fry import paper, settings, simulated
from smoltsim.models.fry.hauls import HaulTable, spellings
from smoltsim.models.fry.settings import DAY, FLOW_MEAN, FLOW_RANGE, FryStudy
from smoltsim.models.input_tables import Sources
from smoltsim.settings.load import load

_MOST_EFFECTS, _MOST_COLUMNS = 3000, 150
_RESERVED_COLUMNS = ("catch", "is_counted", "date")


class FryInputs(Sources):
    """A study of fry with its tables read and checked, and the designs of its parts laid out.

    Attributes:
        study: The study, with the paper's model filled in where it gave none.
        rows: The hauls to fit, with every column that the model uses. `is_counted` marks those of the count part.
        terms: Each part's products of covariates and categories.
        covariates: The numbers among the terms and smooths, by name.
        categories: The names of the other terms.
        parts: The models of `presence` and, if it is fitted, `count`.
    """

    def __init__(self, study: FryStudy) -> None:
        super().__init__()
        with_files = self.simulate(study, simulated.with_tables) if study.hauls.file is None else study
        self.hauls = hauls = HaulTable(with_files, self)
        self.has_flow = bool(with_files.gauges)
        self.has_index = (
            bool(with_files.gauges or with_files.spawners.file) if study.index.run is None else study.index.run
        )
        self.study = study = self._with_default_model(study)
        parts = {"presence": study.presence, "count": study.count} if study.count.fit else {"presence": study.presence}
        self.terms = {name: expand(part.terms or ()) for name, part in parts.items()}
        smoothed = [name for part in parts.values() for name in part.smooths or ()]
        in_terms = [name for terms in self.terms.values() for term in terms for name in term]
        used = list(dict.fromkeys(in_terms + smoothed))
        groupings = [name for part in parts.values() for name in part.random or ()]
        hauls.require("region", hauls.column("region"))
        columns = list(map(self._column_behind, used))
        if self.has_index or study.season != settings.FrySeasonSettings():
            columns.append(DAY)
        hauls.narrow(columns)

        self.rows = pd.DataFrame({"region": hauls.column("region"), "catch": hauls.catch[hauls.kept]})
        self.rows["site"] = hauls.column("site") if hauls.has("site") else self.rows["region"]
        self.rows["is_counted"] = self._is_counted() & study.count.fit
        self.covariates: dict[str, Covariate] = {}
        self.categories: list[str] = []
        for name in used:
            self._add_term(name, name in smoothed)
        for name in ["site", *groupings]:
            self._add_labels(name, name)
        if self.has_index and DAY not in self.rows:
            self.rows[DAY] = hauls.column(DAY)
            hauls.require(DAY, self.rows[DAY])
        self.water_years = hauls.water_years() if self.has_index else None
        self._check_catches()
        self.parts = {name: self._part(name, part) for name, part in parts.items()}
        if unused := [name for name in study.covariates if name not in used]:
            self.notes.append(f"These covariates are defined, but are in neither part: {', '.join(unused)}.")

    @cached_property
    def numbers(self) -> list[str]:
        """The columns behind the covariates."""
        return list(dict.fromkeys(covariate.column for covariate in self.covariates.values()))

    def describes_sites(self, column: str) -> bool:
        """Whether a column is a property of sites: one that is constant at most of the sites that have it."""
        counts = self.rows.groupby("site", observed=True)[column].nunique()
        return bool((counts[counts > 0] == 1).mean() >= 0.5)

    def smooth(self, name: str, covariate: Covariate, rows: pd.DataFrame) -> Smooth:
        """Lay out a covariate's smooth over these rows, with the study's bins and prior or else the defaults.

        Munsch et al. (2020), Appendix A1, bin flow to 0.1 of its sd, and set U to 0.1 for flow and 1 for the day and
        the spawners. We bin the day by whole days, and all else as they do flow.
        """
        given = self.study.covariates.get(name, settings.CovariateSettings())
        if covariate.column == DAY and covariate.sd == 1:
            step = 1.0
        else:
            step = 0.1 * float(f"{covariate.scores(rows)[covariate.applies(rows)].std(ddof=1):.9g}")
        sd_limit = 0.1 if covariate.column in (FLOW_MEAN, FLOW_RANGE) else 1.0
        return Smooth.over(rows, covariate, given.bin or step, given.sd_limit or sd_limit)

    def _with_default_model(self, study: FryStudy) -> FryStudy:
        """Fill in a part that is unset: presence with the paper's model as far as the data allow, and count likewise.

        If the study sets presence alone, count copies that.
        """
        if not study.presence.is_unset:
            return load(FryStudy, study, {"count": dict(study.presence)}) if study.count.is_unset else study

        def has(name: str) -> bool:
            least_values = 2 if name in ("site", "water_year") else 3
            return self.hauls.has(name) and self.hauls.column(name).nunique() >= least_values

        regions = list(self.hauls.column("region").cat.categories)
        model = paper.paper_model(regions, has)
        if lacking := paper.lacking(model, regions):
            self.notes.append(
                f"This is the paper's model without what the data have too few values for: {', '.join(lacking)}."
            )
        if study.count.where:
            model["count"]["where"] = study.count.where
        covariates = model["covariates"] | {name: given.changed() for name, given in study.covariates.items()}
        changes: dict[str, object] = {"presence": model["presence"], "covariates": covariates}
        if study.count.is_unset:
            changes["count"] = model["count"]
        return load(FryStudy, study, changes)

    def _column_behind(self, name: str) -> str:
        return self.study.covariates.get(name, settings.CovariateSettings()).column or name

    def _add_term(self, name: str, is_smoothed: bool) -> None:
        """Read the column behind a term or a smooth into `rows`, and record it as a covariate or a category."""
        declared, column, key = self.study.covariates.get(name), self._column_behind(name), f"covariates.{name}"
        if column in _RESERVED_COLUMNS or not name:
            raise InputError(f"{name!r} cannot be a term. Remove it, or rename that column.")
        given = declared or settings.CovariateSettings(standardise=None if is_smoothed else False)
        values = self.hauls.column(column, given.category)
        if isinstance(values.dtype, pd.CategoricalDtype):
            if is_smoothed or given.log or given.regions:
                raise InputError(
                    f"{name} holds labels, so it can have no smooth, logarithm or regions. Give it numbers."
                )
            self.categories.append(name)
            self._add_labels(name, column)
            return
        self.rows[column] = values
        regions = tuple(self._region(key, region) for region in given.regions) if given.regions else None
        covariate = Covariate(column, regions, given.log)
        applies = covariate.applies(self.rows)
        self.hauls.require(column, values, applies)
        if given.log and len(not_positive := values.index[applies & (values <= 0)]):
            row = not_positive[0]
            raise self.hauls.table.error(f"{column} is {values[row]:g}, which has no logarithm. Remove {key}.log.", row)
        used = np.log(values[applies]) if given.log else values[applies]
        if used.nunique() < (3 if is_smoothed else 2):
            raise InputError(
                f"{name} takes only {used.nunique()} value(s) in these hauls, which is too few. Take it out of the "
                "model."
            )
        standardise = column != DAY if given.standardise is None else given.standardise
        self.covariates[name] = replace(covariate, mean=used.mean(), sd=used.std()) if standardise else covariate

    def _add_labels(self, name: str, column: str) -> None:
        """Read a category or a grouping into `rows`, and refuse a haul that lacks it."""
        if name in _RESERVED_COLUMNS:
            raise InputError(f"{name!r} cannot be a grouping. Copy that column under another name.")
        if name not in self.rows or (name == "site" and not self.hauls.has(name) and self._needs_sites):
            self.rows[name] = self.hauls.column(column, is_label=True)
        self.hauls.require(column, self.rows[name])

    @property
    def _needs_sites(self) -> bool:
        return "site" in (*(self.study.presence.random or ()), *(self.study.count.random or ()))

    def _region(self, key: str, name: str) -> str:
        """Spell a region that the setting `key` names as the hauls do, or refuse it."""
        known = spellings(self.rows["region"].unique())
        if label(name) not in known:
            raise InputError(
                f"{key}: no haul is in the region {name!r}.{did_you_mean(name, known)} There are: "
                f"{', '.join(known.values())}."
            )
        return known[label(name)]

    def _is_counted(self) -> Mask:
        """Mark the hauls that `count.where` chooses."""
        is_counted = np.ones(len(self.rows), bool)
        for name, given in self.study.count.where.items():
            column, choices = self.hauls.column(name, is_label=True), given if isinstance(given, list) else [given]
            known = spellings(column.dropna().unique())
            for choice in [str(value) for value in choices if label(value) not in known]:
                raise InputError(
                    f"count.where: no haul has {name} = {choice!r}.{did_you_mean(choice, known.values())} There are: "
                    f"{', '.join(list(known.values())[:20])}."
                )
            is_counted &= column.isin([known[label(value)] for value in choices]).to_numpy()
        return is_counted

    def _check_catches(self) -> None:
        """Refuse catches that leave a part with nothing to estimate."""
        catch, name, error = self.rows["catch"], self.study.hauls.catch, self.hauls.table.error
        if not catch.any():
            raise error(f"by {name!r}, no haul has a positive catch, so there is nothing to fit. Check hauls.catch.")
        if catch.all():
            raise error(f"by {name!r}, every haul has fry. Add the hauls that caught none, or check hauls.catch.")
        counted = catch[self.rows["is_counted"]]
        if self.study.count.fit and not (counted > 1).any():
            lacking = "more than one fry" if counted.any() else "a positive catch"
            raise InputError(
                f"None of the hauls that the count part covers has {lacking}. "
                "Change count.where, or fit presence alone with count.fit = false."
            )

    def _part(self, key: str, part: settings.HurdlePartSettings) -> HurdlePart:
        """Lay out the design of the part `key`, and refuse one that is too large or cannot be estimated."""
        rows = self.rows[self.rows["is_counted"] & (self.rows["catch"] > 0)] if key == "count" else self.rows
        smooths = {name: self.smooth(name, self.covariates[name], self.rows) for name in part.smooths or ()}
        for name in [name for name, smooth in smooths.items() if not 3 <= smooth.bins <= _MOST_EFFECTS]:
            raise InputError(
                f"The smooth of {name} has {smooths[name].bins:,} bins, and needs 3 to {_MOST_EFFECTS:,}. Change "
                f"covariates.{name}.bin."
            )
        for name in [name for name in smooths if (name,) in self.terms[key]]:
            raise InputError(f"{key}: {name} is a term and a smooth, which has its own straight part. Remove the term.")
        for name in part.random or ():
            if rows[name].nunique() < 2 or name in smooths or ((name,) in self.terms[key] and name in self.categories):
                raise InputError(f"{key}.random: {name} has only one level, or is also a term or a smooth. Remove one.")
        design = Design.from_terms(
            rows, self.terms[key], self.covariates, smooths, list(dict.fromkeys(part.random or ()))
        )
        if len(design.columns) > _MOST_COLUMNS or sum(design.sizes.values()) > _MOST_EFFECTS:
            raise InputError(
                f"{key} has {len(design.columns):,} fixed effects and {sum(design.sizes.values()):,} bins and levels. "
                f"The limits are {_MOST_COLUMNS} and {_MOST_EFFECTS:,}. Make a category random, or use wider bins or "
                "fewer levels."
            )
        for name in design.categories if key == "presence" else ():
            if extreme := separated_levels(rows, name):
                self.notes.append(
                    f"With {name} = {', '.join(extreme)}, no haul had fry or all did, so presence has no interval "
                    "there."
                )
        _check_columns(key, design, rows, self.terms[key])
        return HurdlePart(design, rows, key == "count")


def _check_columns(key: str, design: Design, rows: pd.DataFrame, terms: list[Term]) -> None:
    """Refuse fixed effects that take a parameter's name, outnumber the hauls, or follow from one another."""
    names, fixed = design.fixed_names, design.fixed(rows)
    taken = set(names) & {THETA, *(f"sd_{name}" for name in design.sizes)}
    for name in taken | ({"intercept"} & {term[0] for term in terms}):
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
        smooth = " A smooth has its own straight part." if names[place].startswith("slope_") else ""
        raise InputError(f"{key}: among its {len(rows):,} hauls, {names[place]} {problem}.{smooth} Remove a term.")
