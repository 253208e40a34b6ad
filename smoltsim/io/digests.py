"""Study digests: short hashes that tell one study, with its input files and its command, from another.

They name the folders of checkpoints and are stored with results, so each form is fixed for good.

| Form | Is the hash of |
|---|---|
| 1 | the study's stored name, its settings that are not at their defaults, each input's path, size and time, and the
      command's first two files |
| 2 | the same, with the hashes of each input's contents and of a Zarr store's times |

A new setting alters neither, so long as a study leaves it at its default.
"""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path

from smoltsim.io.provenance import InputRecord, input_paths
from smoltsim.runtime import fingerprints
from smoltsim.settings.declare import StudyFile
from smoltsim.settings.write import flatten

_KEYS_OF_AN_INPUT = {
    1: ("setting", "source", "bytes", "modified", "sha256"),
    2: ("setting", "source", "bytes", "modified", "sha256", "contents_hash", "times_hash"),
}


def digest(study: StudyFile, sources: Sequence[InputRecord], files: Sequence[str], form: int = 2) -> str:
    """Hash a study, its inputs and its command, for which `files` stand. The module lists the forms."""
    settings = {key: value for key, value, declared in flatten(study) if value != declared.field.default}
    inputs = [{key: source[key] for key in _KEYS_OF_AN_INPUT[form] if key in source} for source in sources]
    whole = json.dumps([study.stored_name, settings, inputs, files[:2]], sort_keys=True)
    return hashlib.sha256(whole.encode()).hexdigest()[:16]


def is_form_1_enough(sources: Sequence[InputRecord], stored: Path) -> bool:
    """Say whether a digest of form 1 can be trusted.

    It is blind to a Zarr store that is rewritten in place, so it serves only if none has been since `stored` was
    written.
    """
    written = min((file.stat().st_mtime_ns for file in fingerprints.members(stored)), default=0)
    stores = [path for path in input_paths(sources) if path.is_dir()]
    return all(file.stat().st_mtime_ns <= written for store in stores for file in fingerprints.members(store))
