"""What a study asks to have fitted, and to what. All of it is checked before any fish is run."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial

import numpy as np
from jax.scipy.stats import norm

from fitting.core.parameters import Parameter, Space
from fitting.ocean.gradients import LENGTHS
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
from smoltsim.settings.write import flatten, literal

# No salmon at sea is outside these, but lengths in cm or in m would be.
_PLAUSIBLE_SHARES_OF_ENTRY_LENGTH = (0.5, 20.0)
# How far a place or a temperature is sought, unless the study says: in hotspot radii or in degrees.
_REACH_STEPS = 5
_MULTIPLIER_PARAMETER = OceanParameter(1.0, "", 0.0, np.inf, Role.DEATHS)


@dataclass(frozen=True, eq=False)
class Problem:
    """The parameters that a calibration frees, and the targets and observations that it fits them to."""

    free: dict[str, settings.Free]
    """What is to be fitted, by dotted key."""
    targets: tuple[Target, ...]
    scenario: int
    """The place among the study's scenarios of the one that is compared with observed survival."""
    evidence: Evidence
    length_dates: list[date]
    has_paper_target: bool
    """Whether the only target is mortality.predation_target, as in the paper."""
    notes: list[str]

    @property
    def observations(self) -> int:
        return len(self.targets) + self.evidence.survival.value.size + self.evidence.lengths_mm.value.size

    def parameters(self, model_parameters: Mapping[str, OceanParameter]) -> dict[str, Parameter]:
        """Give the optimiser's start, bounds and prior for each free parameter."""
        by_key = dict(model_parameters)
        if "release.weight_g" in by_key and "release.length_mm" in by_key:  # above full condition it has no effect
            full_g = (by_key["growth.shape"].value * by_key["release.length_mm"].value / 10) ** 3
            by_key["release.weight_g"] = replace(by_key["release.weight_g"], upper=full_g)
        return {key: _parameter(free, by_key.get(key, _MULTIPLIER_PARAMETER)) for key, free in self.free.items()}


def build_problem(plan: Plan) -> Problem:
    """Read a study's `calibrate` table and its observations, and refuse a fit that they could not support."""
    options, notes = plan.study.calibrate, list[str]()
    scenario = _scenario_place(plan, options.scenario, "calibrate.scenario")
    sources = _sources(plan)
    survival = _observed_survival(plan) if "survival" in sources else _observations([])
    lengths_mm, dates = _observed_lengths(plan, notes) if "lengths" in sources else (_observations([]), [])
    targets = [_target(plan, target, scenario) for target in options.targets] if "targets" in sources else []
    has_paper_target = "targets" in sources and not targets
    if has_paper_target:
        targets = _paper_targets(plan)

    places = [target.scenario for target in targets if target.output not in LENGTHS]
    if "survival" in sources:
        places.append(scenario)
    free = _free_parameters(plan, list(dict.fromkeys(plan.scenarios[place].kind for place in places)))
    if has_paper_target:
        targets = _not_circular(plan, targets, free)
    if has_paper_target or any(target.sd is None for target in options.targets if targets):
        notes.append(
            f"A target with no sd is given {settings.TARGET_SD_SHARE:.0%} of its value. That choice is ours, "
            "and the errors rest on it."
        )
    if unused := [name for name in _observed(plan) if name not in sources]:
        notes.append(
            f"observed.{unused[0]} is not fitted. To fit to it, add it to calibrate.to: --set calibrate.to={unused[0]}"
        )
    notes += _held_maxima_warnings(plan, free)
    evidence = Evidence(np.array([target.value for target in targets]), survival, lengths_mm)
    problem = Problem(free, tuple(targets), scenario, evidence, dates, has_paper_target, notes)
    _check_starts(plan, problem)
    _check_errors(plan, problem)
    return problem


def alpha_kinds(plan: Plan) -> dict[str, str]:
    """Give the kind of scenario that each alpha and each multiplier of alpha acts in, by its dotted key."""
    tables = [*(f"{predator.key}.alpha" for predator in plan.predators.values()), MULTIPLIER]
    return {f"{table}.{scenario.kind}": scenario.kind for table in tables for scenario in plan.scenarios}


def error_parameters(plan: Plan, evidence: Evidence, expected: Evidence) -> dict[str, Parameter]:
    """Give the scale on survival and the sds. Those that are fitted start where they suit the first predictions."""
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
    """List what is fitted to, among "targets", "survival" and "lengths"."""
    options, observed = plan.study.calibrate, _observed(plan)
    for name in set(options.to) - {"targets", *observed}:
        raise InputError(f"calibrate.to names {name}, but the study has no observed.{name}. Add it.")
    if options.to and options.targets and "targets" not in options.to:
        raise InputError(
            'calibrate.targets is set, but calibrate.to leaves it out. Add "targets" there, or remove them.'
        )
    if options.to:
        return options.to
    if not (options.parameters and observed):
        return ["targets"]
    return ["targets", *observed] if options.targets else observed


def _scenario_place(plan: Plan, number: int | None, key: str) -> int:
    """Give a scenario's place among the study's. With no number, it is the fullest."""
    numbers = [scenario.number for scenario in plan.scenarios]
    if number is not None and number not in numbers:
        raise InputError(f"{key} is {number}, but this study has the inputs for scenarios 1 to {numbers[-1]} only.")
    return numbers.index(number or numbers[-1])


def _target(plan: Plan, target: settings.TargetSettings, scenario: int) -> Target:
    fewest_days = min(season.days - season.cohort_days[-1] for season in plan.seasons.values())
    if "90" in target.output and fewest_days < EARLY_DAYS:
        raise InputError(f"The run ends too soon to give {target.output}. Set a later time.end, or another target.")
    place = scenario if target.scenario is None else _scenario_place(plan, target.scenario, "A target's scenario")
    return Target(target.output, place, target.value, target.sd or settings.TARGET_SD_SHARE * target.value)


def _paper_targets(plan: Plan) -> list[Target]:
    """Give the target that Vasbinder et al. (2024), section 2.3, tune alpha to: predation mortality at full pressure.

    It holds in scenarios 1 and 2, one for each kind of alpha. Its sd is ours.
    """
    if not (value := plan.study.mortality.predation_target):
        raise InputError("mortality.predation_target is 0, which leaves nothing to tune. Set alpha to 0.")
    places = range(min(len(plan.scenarios), 2))
    return [Target("predation_mortality", place, value, settings.TARGET_SD_SHARE * value) for place in places]


def _not_circular(plan: Plan, targets: list[Target], free: Collection[str]) -> list[Target]:
    """Keep those of the paper's targets whose alpha is free.

    An alpha that is solved meets its target at the start, which would only hold the other parameters there.
    """
    free_kinds = {kind for key, kind in alpha_kinds(plan).items() if key in free}
    if tuned := [target for target in targets if plan.scenarios[target.scenario].kind in free_kinds]:
        return tuned
    if plan.study.mortality.solve_multiplier or any(map(np.isnan, plan.model.baseline.values())):
        raise InputError(
            "The paper's target says nothing of these parameters, because alpha is solved to meet it. Fit to "
            "observations or to calibrate.targets, give alpha a value, or add it to calibrate.parameters."
        )
    return targets


def _free_parameters(plan: Plan, kinds: list[str]) -> dict[str, settings.Free]:
    """Find the dotted keys to fit. `kinds` are the kinds of alpha that the evidence bears on."""
    parameters, named = plan.model.parameters, plan.study.calibrate.parameters
    informed = [key for key, kind in alpha_kinds(plan).items() if kind in kinds]
    if not named:
        if not kinds:
            raise InputError(
                "Lengths say nothing of alpha. Name what to fit, as in --set "
                "calibrate.parameters=growth.half_saturation"
            )
        alphas = [key for key in informed if plan.model.role(key) is Role.ALPHA]
        keys = alphas if len(plan.predators) == 1 else [f"{MULTIPLIER}.{kind}" for kind in kinds]
        return {key: settings.Free(key=key) for key in keys}
    free = {}
    for given in named:
        if given.key in (SCALE, SURVIVAL_SD, LENGTH_SD):
            raise InputError(f"{given.key} is fitted unless it is set. Remove it from calibrate.parameters.")
        multipliers = dict.fromkeys(f"{MULTIPLIER}.{scenario.kind}" for scenario in plan.scenarios)
        keys = [key for key in multipliers if given.key in (key, MULTIPLIER)] or resolve(
            given.key, parameters, plan.study
        )
        for key in [key for key in keys if key in informed] or keys:
            if key in free:
                raise InputError(f"calibrate.parameters names {key} twice. Remove one.")
            free[key] = given
    return free


def _held_maxima_warnings(plan: Plan, free: Collection[str]) -> Iterator[str]:
    """Warn of estimates resting on a held maximum. It scales predation as alpha does, so a free alpha absorbs it."""
    if f"{MULTIPLIER}.with_map" in free and len(plan.predators) == 1:
        return
    # A diet that switches from cell to cell acts through exposure, so its role is taken as it was declared.
    declared = {key: setting.role for key, _, setting in flatten(plan.study)}
    roles = {key: declared.get(key, plan.model.role(key)) for key in free}
    for name, predator in plan.study.predators.items():
        key = plan.predators[name].key
        for kind, role in (("map", Role.MAP), ("diet", Role.DIET)):
            keys = [free_key for free_key in free if free_key.startswith(f"{key}.") and roles[free_key] is role]
            if keys and getattr(predator.maxima, kind) is None and f"{key}.alpha.with_map" not in free:
                yield (
                    f"The estimate of {keys[0]} depends on its value in the study, at which {key}.maxima.{kind} was "
                    f"found and is held. Fit {key}.alpha too, or set that maximum."
                )


def _parameter(free: settings.Free, parameter: OceanParameter) -> Parameter:
    """Combine the user's start, bounds and prior with the setting's own. A positive amount is fitted as its log."""
    centre = parameter.value if free.start is None else free.start
    reach = _REACH_STEPS * (parameter.step or np.inf)
    lower = max(centre - reach if free.lower is None else free.lower, parameter.lower)
    upper = min(centre + reach if free.upper is None else free.upper, parameter.upper)
    start = min(max(parameter.value, lower), upper) if free.start is None else free.start
    prior = None if free.prior_sd is None else partial(norm.logpdf, loc=free.prior_mean or 0.0, scale=free.prior_sd)
    is_positive = parameter.step is None and start > 0 and lower >= 0
    return Parameter(start, lower, upper, "log" if is_positive else None, prior=prior)


def _check_starts(plan: Plan, problem: Problem) -> None:
    """Refuse a start that is out of bounds. An alpha that is still to be solved is taken as 1."""
    parameters = {
        key: replace(parameter, value=np.nan_to_num(parameter.value, nan=1))
        for key, parameter in plan.model.parameters.items()
    }
    try:
        Space.from_parameters(problem.parameters(parameters))
    except InputError as error:
        raise InputError(f"calibrate.parameters: {error}") from None


def _check_errors(plan: Plan, problem: Problem) -> None:
    """Refuse a scale or an sd that is set in vain or cannot be estimated, and a posterior that may be improper."""
    options, evidence, free = plan.study.calibrate, problem.evidence, problem.free
    for_survival = len(free) if options.survival_scale else len(free) + 1
    for_lengths = sum(plan.model.role(key) is Role.GROWTH for key in free)
    for kind, count, sd, absorbed, others in (
        ("survival", evidence.survival.value.size, "survival_log_sd", for_survival, ["survival_scale"]),
        ("lengths", evidence.lengths_mm.value.size, "length_sd_mm", for_lengths, []),
    ):
        if not count and (idle := [name for name in (sd, *others) if getattr(options, name)]):
            raise InputError(
                f"calibrate.{idle[0]} is set, but observed.{kind} is not fitted. Add {kind} to calibrate.to."
            )
        if 0 < count <= absorbed and not getattr(options, sd):
            raise InputError(
                f"observed.{kind} has {count} in this run, which {absorbed} parameters can fit exactly, so its error "
                f"cannot be estimated. Give calibrate.{sd}, or more years."
            )
    has_other_evidence = any(target.output == "survival" for target in problem.targets) or options.survival_scale
    if BACKGROUND in free and evidence.survival.value.size and not (has_other_evidence or free[BACKGROUND].prior_sd):
        raise InputError(
            f"{BACKGROUND} cannot be told apart from the free scale on observed survival. Set "
            "calibrate.survival_scale, add a target for survival, or give it a prior."
        )
    unbounded = [key for key, given in free.items() if given.prior_sd is None and given.upper is None]
    if options.intervals == "posterior" and evidence.survival.value.size and unbounded:
        raise InputError(
            f"With observed survival, the posterior needs a prior or an upper bound for {unbounded[0]}. In "
            f"calibrate.parameters, write {{ key = {literal(unbounded[0])}, prior_mean = ..., prior_sd = ... }}."
        )


def _observations(rows: Sequence[tuple[int, int, float]]) -> Observations:
    """Make arrays of rows that each hold a year's place, a day's place and a value."""
    year, day, value = np.array(rows, dtype=float).reshape(-1, 3).T
    return Observations(year.astype("i4"), day.astype("i4"), value, np.ones(len(rows), dtype=bool))


def _observed_survival(plan: Plan) -> Observations:
    years, observed = plan.study.years, plan.observed_survival
    if not observed:
        raise InputError(f"observed.survival has no value for {span_of_years(years)}. Run years that it covers.")
    if none_left := [year for year, value in observed.items() if value <= 0]:
        raise InputError(
            f"observed.survival is 0 in {span_of_years(none_left)}, and the fit is to its logarithm. Leave that out, "
            "or give half the least that could have been seen."
        )
    return _observations([(years.index(year), 0, value) for year, value in observed.items()])


def _observed_lengths(plan: Plan, notes: list[str]) -> tuple[Observations, list[date]]:
    """Give the lengths that were observed while a cohort is at sea, and their dates."""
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
    usual_mm, (least, most) = np.median(lengths_mm.value), _PLAUSIBLE_SHARES_OF_ENTRY_LENGTH
    if not least < usual_mm / entry_mm < most:
        raise InputError(
            f"observed.lengths are about {usual_mm:g}, but fish enter at {entry_mm:g} mm. Give them in mm."
        )
    return lengths_mm, dates


def _dated_lengths(plan: Plan) -> list[tuple[date, float]]:
    """Read each observed length in mm with its date, from the study's values or from its table."""
    key, source = "observed.lengths", plan.study.observed.lengths
    if source.file is None:
        return [(date.fromisoformat(day), length_mm) for day, length_mm in source.values or ()]
    table = read_table(source.to_source(key), [source.column] if source.column else [], plan.inputs.notes.append)
    plan.inputs.sources += describe_files(key, [source.file])
    days, column = read_dated_rows(table, source.column)
    lengths_mm = table.counts(column)
    if (is_zero := lengths_mm == 0).any():
        raise table.error(
            f"a length is 0. If that marks a missing value, set {key}.missing = [0].", int(is_zero.argmax())
        )
    check_identifiers(table, "fish", list(days))
    if blank := int(np.isnan(lengths_mm).sum()):
        table.warn(f"{blank} of its {lengths_mm.size} rows have no length, and are left out.")
    return [pair for pair in zip(days.date, lengths_mm, strict=True) if not np.isnan(pair[1])]
