"""Tells what a user wrote on a run from what a launch wrote, so that a launch replaces only its own."""

import re

NAME, NOTE = "mlflow.runName", "mlflow.note.content"
# These tags keep a copy of the name and the note that a launch last wrote. Older releases kept none.
_OUR_NAME, _OUR_NOTE = "bobw.name", "bobw.note"
_EARLIER_NOTE = re.compile(r"(?s).*Finished cells: .*are under \*\*Artifacts\*\*\.")
_MAX_TAG = 8000


def name_tags(tags: dict[str, str], name: str, words: str) -> dict[str, str]:
    """Return the tags that give this name to a run that has `tags`, unless a user has renamed it.

    Where no copy was kept, a name counts as ours if it is made of `words`, the run's label and parameters.
    """
    present = tags.get(NAME, name)
    is_ours = (
        present == tags[_OUR_NAME] if _OUR_NAME in tags else _words(present) <= _words(f"{name} {words}")
    )
    return {NAME: name if is_ours else present, _OUR_NAME: name}


def suffix_tags(tags: dict[str, str], suffix: str) -> dict[str, str]:
    """Return the tags that end a run's name with `suffix`, unless a user has renamed it."""
    return name_tags(tags, tags.get(_OUR_NAME, "").removesuffix(suffix) + suffix, "")


def note_tags(tags: dict[str, str], note: str) -> dict[str, str]:
    """Return the tags that bring our part of a run's note up to date, and leave the user's part."""
    present = tags.get(NOTE, "")
    earlier = _EARLIER_NOTE.match(present)
    ours = tags.get(_OUR_NOTE, earlier[0] if earlier else "")
    merged = (
        present.replace(ours, note, 1).strip() if ours and ours in present else f"{present}\n\n{note}".strip()
    )
    return (
        {NOTE: merged if len(merged) <= _MAX_TAG else present, _OUR_NOTE: note} if merged or present else {}
    )


def _words(text: str) -> set[str]:
    return set(re.findall(r"\w+", text.replace(",", "").lower()))
