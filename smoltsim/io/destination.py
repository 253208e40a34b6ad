"""Saves results in a folder. No input and no file of the user's is touched, and no stale result is left."""

import os
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import chain, count
from pathlib import Path

from forcing.errors import InputError
from smoltsim.io import record, storage, unfinished
from smoltsim.io.digests import digest, is_form_1_enough
from smoltsim.io.ownership import FIGURE, REPORT_FILE, STUDY_FILE, SavedRun, checksum, saved_runs
from smoltsim.io.provenance import input_paths
from smoltsim.runtime.limits import nearest_existing
from smoltsim.runtime.progress import say
from smoltsim.settings.declare import StudyFile

FileIdentity = tuple[int, int]
"""A file's disk and its number there. Paths would not do, since a link or other capitals give a file another."""

_ELSEWHERE = "choose another folder with --out"


def check_before_run(run: record.Run, folder: Path, files: Sequence[str], overwrite: bool, report: bool = True) -> None:
    """Refuse at once what saving would refuse, as far as that is known before the run.

    `files` are all that the command may write, with its description first. `report` says whether it will write one.
    """
    _check_writable(folder)
    with storage.explained(folder):
        saved, inputs = saved_runs(folder), _input_identities(run)
        saved_names = {name for earlier in saved for name in earlier.names}
        # A user's file is in the way only if this run comes to write one of its name.
        always_written = {*files[:2], REPORT_FILE, STUDY_FILE, "predictions.csv", "hindcast.nc", "sensitivity.nc"}
        names = [
            name for name in files if name in always_written or name in saved_names or _is_input(inputs, folder / name)
        ]
        if not report and REPORT_FILE not in saved_names:
            names.remove(REPORT_FILE)
        _files_to_remove(inputs, folder, names, saved, _same_study(run, [run.study], files, saved), overwrite)


def save(
    run: record.Run,
    written_study: StudyFile,
    folder: Path,
    files: Sequence[str],
    writers: Mapping[str, storage.Writer],
    describe: Callable[[dict[str, str]], storage.Writer],
    overwrite: bool,
) -> None:
    """Write a run's files, and take out those of the run that it replaces: all of them, or none.

    Args:
        run: The study and its inputs.
        written_study: The study with its solved values, as it is saved.
        folder: It is made if need be.
        files: All that the command may write, with its description first.
        writers: For each file but the description. The report may be left out.
        describe: Gives the description's writer, from the checksums of the other files.
        overwrite: Whether another study's results may be replaced.
    """
    _check_writable(folder)
    with unfinished.claim(folder), storage.explained(folder):
        saved, inputs = saved_runs(folder), _input_identities(run)
        writers = {_free_name(folder, name, saved): write for name, write in writers.items()}
        same, names = _same_study(run, [run.study, written_study], files, saved), [files[0], *writers]
        # An earlier report goes even if no new one comes, since it would be taken for that of these results.
        has_old_report = REPORT_FILE not in names and any(REPORT_FILE in earlier.names for earlier in saved)
        displaced = [*names, REPORT_FILE] if has_old_report else names
        old = _files_to_remove(inputs, folder, displaced, saved, same, overwrite)
        with storage.written_aside(folder, writers) as aside:
            checksums = {name: checksum(aside / name) for name in writers}
            if same and record.rests_on_python_objects(run) and not _has_same_numbers(same, checksums):
                same, old = None, _files_to_remove(inputs, folder, displaced, saved, None, overwrite)
            # The same study's tracks and figures still hold, though they were not asked for this time.
            for name, earlier_checksum in same.checksums.items() if same else ():
                if name not in displaced:
                    checksums[name] = earlier_checksum or checksum(folder / name)
            describe(checksums)(aside / files[0])
            # The old description leaves last and the new one comes first, so a kill never leaves two runs' files.
            storage.exchange(folder, old, aside, names)
        _say_what_stays(folder, [earlier for earlier in saved if earlier is not same], names, overwrite)
        record.discard_checkpoints(run, folder, files, for_every_study=overwrite)


def _files_to_remove(
    inputs: set[FileIdentity],
    folder: Path,
    names: Sequence[str],
    saved: list[SavedRun],
    same: SavedRun | None,
    overwrite: bool,
) -> list[str]:
    """List the files that must go before files of these names come in. Refuse if any of them must stay."""
    owners = {name: earlier for earlier in saved for name in earlier.names}
    in_the_way = [name for name in names if os.path.lexists(folder / name)]
    others = [earlier for earlier in saved if earlier is not same]
    stale = [name for earlier in others for name in earlier.names if name not in names] if overwrite else []
    # A figure that the user has worked on is theirs.
    stale = [name for name in stale if not (name.startswith(FIGURE) and owners[name].is_edited(name))]
    for name in in_the_way + stale:
        _check_may_go(inputs, folder / name, owners.get(name), overwrite)
    if not overwrite and (taken := [name for name in in_the_way if owners.get(name) in others]):
        raise InputError(
            f"{folder} holds {', '.join(taken)} from another study, or from other input data. "
            "Choose another folder with --out, or replace them with --overwrite."
        )
    descriptions = {earlier.description.name for earlier in saved}
    return sorted(in_the_way + stale, key=lambda name: name in descriptions)


def _say_what_stays(folder: Path, replaced: list[SavedRun], names: Sequence[str], overwrite: bool) -> None:
    """Warn of the files of another run that are still in the folder."""
    if left := [
        name for earlier in replaced for name in earlier.names if name not in names and (folder / name).exists()
    ]:
        reason = "you have edited them" if overwrite else "--overwrite was not given"
        say(f"Warning: {', '.join(left)} in {folder} are from another run. They stay, because {reason}.", shown=True)


def _check_may_go(inputs: set[FileIdentity], path: Path, owner: SavedRun | None, overwrite: bool) -> None:
    """Refuse to replace or remove an input, a file of the user's, or a result that holds their edits."""
    if path.is_dir():
        raise InputError(f"{path} is a folder, where a result must go. Move it, or {_ELSEWHERE}.")
    if _is_input(inputs, path):
        raise InputError(
            f"{path} is one of this study's inputs, and saving the results there would lose it. No input is ever "
            f"replaced, so {_ELSEWHERE}."
        )
    if owner is None:
        if not path.is_file() or path.stat().st_size:
            raise InputError(
                f"The results would replace your own {path}, which is not among the files that smoltsim saved there. "
                f"Even --overwrite leaves such a file alone. Move it, or {_ELSEWHERE}."
            )
    elif path.name == STUDY_FILE and owner.is_edited(path.name):
        raise InputError(
            f"{path} has been edited since smoltsim wrote it, and saving there would lose the edits. Give it another "
            f"name, such as my_study.toml, or {_ELSEWHERE}."
        )
    elif not overwrite and owner.is_edited(path.name):
        raise InputError(
            f"{path} has been changed since smoltsim wrote it. Give it another name, {_ELSEWHERE}, or replace it "
            "with --overwrite."
        )


def _check_writable(folder: Path) -> None:
    with storage.explained(folder):
        existing = nearest_existing(folder)
        if not existing.is_dir() or not os.access(existing, os.W_OK):
            raise InputError(
                f"Results cannot go in {folder}: {existing} is not a folder that you can write in. Choose another."
            )


def _input_identities(run: record.Run) -> set[FileIdentity]:
    return {_identity(path) for path in input_paths(run.sources) if path.exists()}


def _is_input(inputs: set[FileIdentity], path: Path) -> bool:
    return path.is_file() and _identity(path) in inputs


def _identity(path: Path) -> FileIdentity:
    status = path.stat()
    return status.st_dev, status.st_ino


def _same_study(
    run: record.Run, studies: Collection[StudyFile], files: Sequence[str], saved: list[SavedRun]
) -> SavedRun | None:
    """Find the saved run, if there is one, that the same command made from the same study and inputs."""
    for earlier in saved:
        forms = (2, 1) if is_form_1_enough(run.sources, earlier.description) else (2,)
        digests = {digest(study, run.sources, files, form) for study in studies for form in forms}
        if earlier.description.name == files[0] and digests & set(earlier.study_digests):
            return earlier
    return None


def _has_same_numbers(saved: SavedRun, checksums: Mapping[str, str]) -> bool:
    """Say whether the new tables and NetCDF files equal the saved ones.

    No digest sees into a Dataset in memory or a user's own code, so the results themselves must agree.
    """
    return all(
        (saved.checksums[name] or checksum(saved.description.with_name(name))) == checksums[name]
        for name in checksums.keys() & saved.checksums.keys()
        # A NetCDF file names the version that wrote it.
        if name.endswith(".csv") or (name.endswith(".nc") and saved.checksums[name])
    )


def _free_name(folder: Path, name: str, saved: list[SavedRun]) -> str:
    """Choose a figure's name so that it replaces nothing of the user's.

    Figures are named only once the run is done, when a refusal would lose it. So ours goes beside the user's.
    """

    def is_free(candidate: str) -> bool:
        is_ours = any(candidate in earlier.checksums and not earlier.is_edited(candidate) for earlier in saved)
        return is_ours or not os.path.lexists(folder / candidate)

    if not name.startswith(FIGURE) or is_free(name):
        return name
    stem, suffix = f"{Path(name).stem}_smoltsim", Path(name).suffix
    beside = next(filter(is_free, chain([stem + suffix], (f"{stem}_{number}{suffix}" for number in count(2)))))
    say(f"Warning: {folder / name} is your own, or you have edited it. The new figure is {beside}.", shown=True)
    return beside
