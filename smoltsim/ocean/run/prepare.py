"""From the arguments of a public function to an engine that is ready to run."""

from collections.abc import Iterable, Mapping

import jax

from smoltsim.ocean.inputs.plan import make_plan
from smoltsim.ocean.run.engine import Engine
from smoltsim.ocean.settings.loading import StudyLike, load_study, read_study
from smoltsim.runtime.device_memory import take_gpu_memory_as_needed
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
    scheduler: object = None,
) -> Engine:
    """Load a study and check it against its files. Nothing is compiled yet.

    The arguments are those of `smoltsim.hindcast`. With `tunes_alpha`, as in a calibration, the target may be changed
    although the study gives alpha. With a `scheduler`, only its workers need have a GPU.
    """
    notes: list[str] = []
    study = read_study(study, changes, tunes_alpha, notes.append)
    study = study.model_copy(update={"normalise_over": study.normalise_over or study.years})
    study = load_study(study, {key: value for key, value in (("years", years), ("seed", seed)) if value is not None})
    if is_on_workers := device == "gpu" and scheduler is not None:
        take_gpu_memory_as_needed()  # workers may share this machine's card
    with jax.default_device(find_device("cpu" if is_on_workers else device)):
        plan = make_plan(study)
        plan.inputs.notes[:0] = notes
        return Engine(plan, device, is_batched=device != "cpu", is_on_workers=is_on_workers)
