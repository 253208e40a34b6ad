"""What a study asks to have fitted, and to what. All of it is checked before any fish is run."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from typing import Any

import numpy as np
from jax.scipy.stats import norm

from fitting.core.parameters import Parameter, Space
from fitting.ocean.likelihood import LENGTH_SD, SCALE, SURVIVAL_SD, Evidence, Observations, Target
from fitting.ocean.model import BACKGROUND, MULTIPLIER
from fitting.ocean.roles import OceanParameter, Role
from forcing.errors import InputError, span_of_years
from forcing.tables.dated import read_dated_rows
from forcing.tables.identifiers import check_identifiers
from forcing.tables.table import read_table
from ibm.tally import EARLY_DAYS
from smoltsim.io.provenance import describe_files
from smoltsim.ocean.inputs.parameters import resolve
from smoltsim.ocean.inputs.plan import Plan
from smoltsim.ocean.settings import calibrate as settings
from smoltsim.settings.write import literal

# No salmon at sea is outside these, but lengths in cm or in m would be.
_PLAUSIBLE_SHARES_OF_ENTRY_LENGTH = (0.5, 20.0)
# How far a place or a temperature is sought, unless the study says: in hotspot radii or in degrees.
_REACH_STEPS = 5
_SHAPING = {"map": ("hotspots.", "colonies."), "diet": ("other_prey.", "switching_exponent")}


@dataclass(frozen=True, eq=False)
class Problem:
    free: dict[str, settings.Free]
    targets: tuple[Target, ...]
    scenario: int
    """Its place among the study's."""
    evidence: Evidence
    length_dates: list[date]
    is_paper_s_target: bool
    notes: list[str]

    @property
    def observations(self) -> int:
        return len(self.targets) + self.evidence.survival.value.size + self.evidence.lengths_mm.value.size

    def parameters(self, known: Mapping[str, OceanParameter]) -> dict[str, Parameter]:
        known = dict(known)
        if (
            weight := known.get("release.weight_g")
        ) and "release.length_mm" in known:  # above full condition it has no effect
            full_g = (known["growth.shape"].value * known["release.length_mm"].value / 10) ** 3
            known["release.weight_g"] = replace(weight, upper=full_g)
        return {
            key: _parameter(free, known.get(key, OceanParameter(1.0, "", 0.0, np.inf, Role.DEATHS)))
            for key, free in self.free.items()
        }


def build_problem(plan: Plan) -> Problem:
    wanted, notes = plan.study.calibrate, list[str]()
    scenario = _place_of(plan, wanted.scenario, "calibrate.scenario")
    sources = _sources(plan)
    survival = _survival(plan) if "survival" in sources else _observations([])
    lengths_mm, dates = _lengths(plan, notes) if "lengths" in sources else (_observations([]), [])
    targets = [_target(plan, target, scenario) for target in wanted.targets] if "targets" in sources else []
    is_paper_s_target = "targets" in sources and not targets
    if is_paper_s_target:
        targets = _paper_s_targets(plan)

    places = [target.scenario for target in targets if not target.output.startswith("length")]
    kinds = [plan.scenarios[place].kind for place in places + [scenario] * ("survival" in sources)]
    free = _free(plan, list(dict.fromkeys(kinds)))
    if is_paper_s_target:
        targets = _not_circular(plan, targets, free)
    if is_paper_s_target or any(target.sd is None for target in wanted.targets if targets):
        notes.append(
            f"A target with no sd is given {settings.TARGET_SD_SHARE:.0%} of its value. That choice is ours, "
            "and the errors rest on it."
        )
    if unused := [name for name in _observed(plan) if name not in sources]:
        notes.append(
            f"observed.{unused[0]} is not fitted. To fit to it, add it to calibrate.to: --set calibrate.to={unused[0]}"
        )
    notes += _on_held_maxima(plan, free)
    evidence = Evidence(np.array([target.value for target in targets]), survival, lengths_mm)
    problem = Problem(free, tuple(targets), scenario, evidence, dates, is_paper_s_target, notes)
    _check_starts(plan, problem)
    _check_errors(plan, problem)
    return problem


def error_parameters(plan: Plan, evidence: Evidence, expected: Evidence) -> dict[str, Parameter]:
    """The scale and the sds. Those that are fitted start where they suit the model's first predictions."""
    starts: dict[str, float] = {}
    if (residuals := np.log(evidence.survival.value) - expected.survival.value).size:
        starts |= {SCALE: np.exp(min(residuals.mean(), 300)), SURVIVAL_SD: max(residuals.std(), 0.1)}
    if (residuals := np.subtract(evidence.lengths_mm.value, expected.lengths_mm.value)).size:
        starts[LENGTH_SD] = max(np.sqrt(np.mean(residuals**2)), 1.0)
    given = {key: getattr(plan.study.calibrate, key.partition(".")[2]) for key in starts}
    return {
        key: Parameter(given[key] or start, transform="log", fixed=bool(given[key])) for key, start in starts.items()
    }


def _observed(plan: Plan) -> list[str]:
    observed = plan.study.observed
    return [name for name in ("survival", "lengths") if getattr(observed, name).changed()]


def _sources(plan: Plan) -> Sequence[str]:
    wanted, observed = plan.study.calibrate, _observed(plan)
    for name in set(wanted.to) - {"targets", *observed}:
        raise InputError(f"calibrate.to names {name}, but the study has no observed.{name}. Add it.")
    if wanted.to and wanted.targets and "targets" not in wanted.to:
        raise InputError(
            'calibrate.targets is set, but calibrate.to leaves it out. Add "targets" there, or remove them.'
        )
    return wanted.to or ["targets"] * bool(wanted.targets) + observed * bool(wanted.parameters) or ["targets"]


def _place_of(plan: Plan, number: int | None, key: str) -> int:
    numbers = [scenario.number for scenario in plan.scenarios]
    if number is not None and number not in numbers:
        raise InputError(f"{key} is {number}, but this study has the inputs for scenarios 1 to {numbers[-1]} only.")
    return numbers.index(number or numbers[-1])


def _target(plan: Plan, target: settings.TargetSettings, scenario: int) -> Target:
    fewest_days = min(season.days - season.cohort_days[-1] for season in plan.seasons.values())
    if "90" in target.output and fewest_days < EARLY_DAYS:
        raise InputError(f"The run ends too soon to give {target.output}. Set a later time.end, or another target.")
    place = scenario if target.scenario is None else _place_of(plan, target.scenario, "A target's scenario")
    return Target(target.output, place, target.value, target.sd or settings.TARGET_SD_SHARE * target.value)


def _paper_s_targets(plan: Plan) -> list[Target]:
    if not (value := plan.study.mortality.predation_target):
        raise InputError("mortality.predation_target is 0, which leaves nothing to tune. Set alpha to 0.")
    places = range(min(len(plan.scenarios), 2))
    return [Target("predation_mortality", place, value, settings.TARGET_SD_SHARE * value) for place in places]


def _not_circular(plan: Plan, targets: list[Target], free: Mapping[str, Any]) -> list[Target]:
    """An alpha that is solved meets the paper's target at the start, which would only hold the others there."""
    if tuned := [each for each in targets if any(key.endswith(plan.scenarios[each.scenario].kind) for key in free)]:
        return tuned
    if plan.study.mortality.solve_multiplier or any(np.isnan(k.value) for k in plan.model.parameters.values()):
        raise InputError(
            "The paper's target says nothing of these parameters, because alpha is solved to meet it. Fit to "
            "observations or to calibrate.targets, give alpha a value, or add it to calibrate.parameters."
        )
    return targets


def _free(plan: Plan, kinds: list[str]) -> dict[str, settings.Free]:
    """`kinds` are the alphas that the evidence bears on."""
    known, wanted = plan.model.parameters, plan.study.calibrate.parameters
    if not wanted:
        if not kinds:
            raise InputError(
                "Lengths say nothing of alpha. Name what to fit, as in --set "
                "calibrate.parameters=growth.half_saturation"
            )
        alphas = [key for key in known if key.endswith(tuple(kinds))]
        keys = alphas if len(plan.predators) == 1 else [f"{MULTIPLIER}.{kind}" for kind in kinds]
        return {key: settings.Free(key=key) for key in keys}
    free = {}
    for given in wanted:
        if given.key in (SCALE, SURVIVAL_SD, LENGTH_SD):
            raise InputError(f"{given.key} is fitted unless it is set. Remove it from calibrate.parameters.")
        multipliers = dict.fromkeys(f"{MULTIPLIER}.{scenario.kind}" for scenario in plan.scenarios)
        keys = [key for key in multipliers if given.key in (key, MULTIPLIER)] or resolve(given.key, known, plan.study)
        for key in [key for key in keys if key.endswith(tuple(kinds))] or keys:
            if key in free:
                raise InputError(f"calibrate.parameters names {key} twice. Remove one.")
            free[key] = given
    return free


def _on_held_maxima(plan: Plan, free: Mapping[str, Any]) -> Iterator[str]:
    """A maximum scales predation as alpha does, so a fitted alpha takes it up."""
    if f"{MULTIPLIER}.with_map" in free and len(plan.predators) == 1:
        return
    for name, predator in plan.study.predators.items():
        key = plan.predators[name].key
        for kind, tables in _SHAPING.items():
            keys = [each for each in free if each.startswith(tuple(f"{key}.{table}" for table in tables))]
            if keys and getattr(predator.maxima, kind) is None and f"{key}.alpha.with_map" not in free:
                yield (
                    f"The estimate of {keys[0]} depends on its value in the study, at which {key}.maxima.{kind} was "
                    f"found and is held. Fit {key}.alpha too, or set that maximum."
                )


def _parameter(free: settings.Free, parameter: OceanParameter) -> Parameter:
    centre, reach = parameter.value if free.start is None else free.start, _REACH_STEPS * (parameter.step or np.inf)
    lower = max(centre - reach if free.lower is None else free.lower, parameter.lower)
    upper = min(centre + reach if free.upper is None else free.upper, parameter.upper)
    start = min(max(parameter.value, lower), upper) if free.start is None else free.start
    prior = None if free.prior_sd is None else partial(norm.logpdf, loc=free.prior_mean or 0.0, scale=free.prior_sd)
    return Parameter(
        start, lower, upper, "log" if parameter.step is None and start > 0 and lower >= 0 else None, prior=prior
    )


def _check_starts(plan: Plan, problem: Problem) -> None:
    known = {
        key: replace(parameter, value=np.nan_to_num(parameter.value, nan=1))
        for key, parameter in plan.model.parameters.items()
    }
    try:
        Space.from_parameters(problem.parameters(known))
    except InputError as error:
        raise InputError(f"calibrate.parameters: {error}") from None


def _check_errors(plan: Plan, problem: Problem) -> None:
    wanted, seen, free = plan.study.calibrate, problem.evidence, problem.free
    for kind, count, sd, absorbed, others in (
        (
            "survival",
            seen.survival.value.size,
            "survival_log_sd",
            len(free) + (not wanted.survival_scale),
            ["survival_scale"],
        ),
        (
            "lengths",
            seen.lengths_mm.value.size,
            "length_sd_mm",
            sum(plan.model.role(key) is Role.GROWTH for key in free),
            [],
        ),
    ):
        if not count and (idle := [name for name in (sd, *others) if getattr(wanted, name)]):
            raise InputError(
                f"calibrate.{idle[0]} is set, but observed.{kind} is not fitted. Add {kind} to calibrate.to."
            )
        if 0 < count <= absorbed and not getattr(wanted, sd):
            raise InputError(
                f"observed.{kind} has {count} in this run, which {absorbed} parameters can fit exactly, so its error "
                f"cannot be estimated. Give calibrate.{sd}, or more years."
            )
    has_other_evidence = any(target.output == "survival" for target in problem.targets) or wanted.survival_scale
    if BACKGROUND in free and seen.survival.value.size and not (has_other_evidence or free[BACKGROUND].prior_sd):
        raise InputError(
            f"{BACKGROUND} cannot be told apart from the free scale on observed survival. Set "
            "calibrate.survival_scale, add a target for survival, or give it a prior."
        )
    unbounded = [key for key, given in free.items() if given.prior_sd is None and given.upper is None]
    if wanted.intervals == "posterior" and seen.survival.value.size and unbounded:
        raise InputError(
            f"With observed survival, the posterior needs a prior or an upper bound for {unbounded[0]}. In "
            f"calibrate.parameters, write {{ key = {literal(unbounded[0])}, prior_mean = ..., prior_sd = ... }}."
        )


def _observations(rows: Sequence[tuple[int, int, float]]) -> Observations:
    year, day, value = np.array(rows, dtype=float).reshape(-1, 3).T
    return Observations(year.astype("i4"), day.astype("i4"), value, np.ones(len(rows), dtype=bool))


def _survival(plan: Plan) -> Observations:
    years, observed = plan.study.years, plan.observed_survival
    if not observed:
        raise InputError(f"observed.survival has no value for {span_of_years(years)}. Run years that it covers.")
    if none_left := [year for year, value in observed.items() if value <= 0]:
        raise InputError(
            f"observed.survival is 0 in {span_of_years(none_left)}, and the fit is to its logarithm. "
            "Leave that out, or "
            "give half the least that could have been seen."
        )
    return _observations([(years.index(year), 0, value) for year, value in observed.items()])


def _lengths(plan: Plan, notes: list[str]) -> tuple[Observations, list[date]]:
    pairs = _dated_lengths(plan)
    at_sea = [(season.cohort_dates[0], season.first_day.toordinal() + season.days) for season in plan.seasons.values()]
    rows, dates = [], []
    for day, length_mm in pairs:
        for place, (first_day, end) in enumerate(at_sea):
            if first_day.toordinal() <= day.toordinal() < end:
                rows.append((place, (day - first_day).days, length_mm))
                dates.append(day)
    when = f"in {span_of_years(plan.study.years)}, from {at_sea[0][0]:%m-%d} to {plan.study.time.end}"
    if not rows:
        raise InputError(f"observed.lengths has no value while the cohort is at sea, which is {when}.")
    if len(rows) < len(pairs):
        notes.append(
            f"{len(pairs) - len(rows)} of {len(pairs)} observed lengths are left out: the cohort is at sea only {when}."
        )
    lengths_mm, entry_mm = _observations(rows), plan.releases.rows["length_mm"].median()
    least, most = _PLAUSIBLE_SHARES_OF_ENTRY_LENGTH
    if not least < (usual_mm := np.median(lengths_mm.value)) / entry_mm < most:
        raise InputError(
            f"observed.lengths are about {usual_mm:g}, but fish enter at {entry_mm:g} mm. Give them in mm."
        )
    return lengths_mm, dates


def _dated_lengths(plan: Plan) -> list[tuple[date, Any]]:
    key, wanted = "observed.lengths", plan.study.observed.lengths
    if wanted.file is None:
        return [(date.fromisoformat(day), length_mm) for day, length_mm in wanted.values or ()]
    table = read_table(wanted.to_source(key), [wanted.column] if wanted.column else [], plan.inputs.notes.append)
    plan.inputs.sources += describe_files(key, [wanted.file])
    days, column = read_dated_rows(table, wanted.column)
    lengths_mm = table.counts(column)
    if (is_zero := lengths_mm == 0).any():
        raise table.error(
            f"a length is 0. If that marks a missing value, set {key}.missing = [0].", int(is_zero.argmax())
        )
    check_identifiers(table, "fish", list(days))
    if blank := int(np.isnan(lengths_mm).sum()):
        table.warn(f"{blank} of its {lengths_mm.size} rows have no length, and are left out.")
    return [pair for pair in zip(days.date, lengths_mm, strict=True) if not np.isnan(pair[1])]
