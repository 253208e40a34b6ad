"""The warnings that a run's fish are not believable. Each names the groups that it holds for, and the mend."""

from collections.abc import Iterator, Sequence

from forcing.errors import span_of_years
from ibm.tally import EARLY_DAYS, TOO_WARM_C
from smoltsim.ocean.inputs.input_warnings import SLOW_STARVATION, listed
from smoltsim.ocean.run.findings import HUNGRY_FEEDING_LEVEL, THIN_CONDITION, Findings, Kind
from smoltsim.ocean.settings.study import OceanStudy

_MIGRATE = "give movement.migration.waypoints"


def believability_warnings(study: OceanStudy, by_year: Sequence[tuple[int, Findings]]) -> Iterator[str]:
    """Give one warning for each kind of finding. A year comes once for each seed that it was run with."""
    for kind in Kind:
        cases = [(year, finding.who) for year, findings in by_year for finding in findings if finding.kind is kind]
        if cases:
            years, who = span_of_years(year for year, _ in cases), listed(sorted({who for _, who in cases}))
            yield f"In {years}, {_said_of(kind, who, study)}"


def _said_of(kind: Kind, who: str, study: OceanStudy) -> str:
    """Say what was found of some fish, why it matters, and what would mend it."""
    spread = (
        "raise movement.speed_lengths_per_s"
        if study.movement.behaviour == "kinesis"
        else 'set movement.behaviour = "kinesis"'
    )
    match kind:
        case Kind.IN_BAY:
            return (
                f"most fish of {who} never leave the bay: they are in enclosed water at entry, at day {EARLY_DAYS} and "
                "at the end. They miss the predators outside, which flatters their survival. To lead them out, "
                f"{_MIGRATE}."
            )
        case Kind.IN_FIRST_CELL:
            return (
                f"most fish of {who} never leave the cell where they began: they are in it at day {EARLY_DAYS} and at "
                f"the end. Their results are those of that one cell. To move them, {spread}, or {_MIGRATE}."
            )
        case Kind.ON_EDGE:
            mend = (
                "Use a larger ocean"
                if study.movement.edge == "open"
                else 'To let them leave, set movement.edge = "open"'
            )
            return f"over a quarter of the fish of {who} pile up on the edge of the grid, or of its data. {mend}."
        case Kind.IN_FEW_CELLS:
            return (
                f"nearly all the fish of {who} end in a few cells, where real smolts spread over the shelf. Their "
                f"growth and risk rest on those cells. To keep them spread out, {spread}."
            )
        case Kind.LEFT:
            return (
                f"most fish of {who} leave the grid. They go on growing in the ocean of their last cell, out of the "
                "reach of predators that have a map. See share_left, and use a larger ocean or ocean.region if you can."
            )
        case Kind.STARVING:
            is_slow = study.growth.model == "debkiss" and study.growth.own is None
            return (
                f"fish of {who} are starving: they fall below {THIN_CONDITION:.0%} of the weight that suits their "
                f"length, or their feeding level is under {HUNGRY_FEEDING_LEVEL:g}. None dies of hunger, so survival "
                f"is too high. Set mortality.starvation.enabled = true.{f' {SLOW_STARVATION}' if is_slow else ''}"
            )
        case Kind.TOO_WARM:
            return (
                f"fish of {who} are too hot: they spend days in water above {TOO_WARM_C:g} C. None dies of heat, so "
                "survival may be too high. Set mortality.heat.enabled = true."
            )
