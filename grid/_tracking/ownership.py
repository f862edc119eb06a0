"""Tells what a user wrote on a run from what a launch wrote, so that a launch replaces only its own."""

import re
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mlflow.entities import Run

NAME, NOTE = "mlflow.runName", "mlflow.note.content"
# What a launch last wrote into each.
_OUR_NAME, _OUR_NOTE = "bobw.name", "bobw.note"
_EARLIER_NOTE = re.compile(r"(?s).*Finished cells: .*are under \*\*Artifacts\*\*\.")
_MAX_TAG = 8000


def users_tags(run: "Run | None") -> dict[str, str]:
    tags = run.data.tags if run else {}
    return {key: value for key, value in tags.items() if not key.startswith(("bobw.", "mlflow."))}


def name_tags(run: "Run | None", name: str, label: str) -> dict[str, str]:
    """The tags that give a run this name, unless a user has renamed it."""
    if run is None:
        return {NAME: name, _OUR_NAME: name}
    present = run.data.tags.get(NAME, name)
    if _OUR_NAME in run.data.tags:
        is_ours = present == run.data.tags[_OUR_NAME]
    else:  # Earlier versions kept no copy. They made a name from the run's parameters and label.
        ours = " ".join([name, label, *run.data.params, *run.data.params.values()])
        is_ours = _words(present) <= _words(ours)
    return {NAME: name if is_ours else present, _OUR_NAME: name}


def note_tags(run: "Run | None", note: str) -> dict[str, str]:
    """The tags that bring our part of a run's note up to date, and leave the user's part."""
    tags = run.data.tags if run else {}
    present = tags.get(NOTE, "")
    earlier = _EARLIER_NOTE.match(present)
    ours = tags.get(_OUR_NOTE, earlier[0] if earlier else "")
    merged = present.replace(ours, note, 1) if ours and ours in present else f"{present}\n\n{note}".strip()
    if not (merged or present):
        return {}
    return {NOTE: merged if len(merged) <= _MAX_TAG else present, _OUR_NOTE: note}


def _words(text: str) -> set[str]:
    return set(re.findall(r"\w+", text.replace(",", "").lower()))
