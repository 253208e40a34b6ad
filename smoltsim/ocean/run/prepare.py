"""From the arguments of a public function to an engine that is ready to run."""

from collections.abc import Iterable, Mapping

import jax

from smoltsim.ocean.inputs.plan import make_plan
from smoltsim.ocean.run.engine import Engine
from smoltsim.ocean.settings.loading import StudyLike, load_study, read_study
from smoltsim.runtime.devices import find_device

Years = int | str | Iterable[int]


def prepare(
    study: StudyLike,
    changes: Mapping[str, object] | None,
    years: Years | None,
    seed: int | None,
    device: str,
    *,
    tunes_alpha: bool = False,
) -> Engine:
    """Load a study and check it against its files. Nothing is compiled yet.

    The arguments are those of `smoltsim.hindcast`. With `tunes_alpha`, as in a calibration, the target may be changed
    although the study gives alpha.
    """
    notes: list[str] = []
    study = read_study(study, changes, tunes_alpha, notes.append)
    study = study.model_copy(update={"normalise_over": study.normalise_over or study.years})
    study = load_study(study, {key: value for key, value in (("years", years), ("seed", seed)) if value is not None})
    with jax.default_device(find_device(device)):
        plan = make_plan(study)
        plan.inputs.notes[:0] = notes
        return Engine(plan, device, is_batched=device != "cpu")
