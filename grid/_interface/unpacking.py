"""From the bundle of someone's results to an experiment that can run on this machine."""

import json
import os
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from grid._cells.columns import FILES
from grid._cells.definitions import MAIN, Definition
from grid._cells.experiment import Experiment
from grid._cells.inputs import ABSENT
from grid._errors import UserError, suggestion
from grid._secrets import HIDDEN
from grid._secrets.paths import ELLIPSIS
from grid._spec.document import parse_overrides, read_document
from grid._spec.expand import expand
from grid._spec.recipe import versions
from grid._spec.values import texts_in
from grid._store.bundle import BUNDLE, CODE, Manifest, read_code
from grid._store.folder import Folder
from grid._store.plan import Plan
from grid._store.record import Record

ORIGIN = "a rerun"


def unpack(
    folder: Folder,
    manifest: Manifest,
    scratch: Path,
    data: Sequence[str],
    overrides: Sequence[str],
    run_code: bool,
) -> Experiment:
    """Plug-ins are written to `scratch`, and found there as they were found beside the spec."""
    if manifest.plugins and not run_code:
        raise UserError(
            f"These results need the code {', '.join(manifest.plugins)}, which would run with all your "
            f"rights. Read {folder / BUNDLE / CODE}, and if you trust it and its author, add --run-code."
        )
    spec: dict[str, Any] = manifest.spec | {"report": {}}  # A rerun draws nothing.
    document = read_document(spec, manifest.overrides | parse_overrides(overrides))
    settings = [table | document.overrides for table in (document.shared, *document.blocks)]
    tables = {name for entry in manifest.data for name in entry.files}
    for key, value in (item for table in settings for item in table.items()):
        texts = set(texts_in(value)) - tables if key != "label" else set()
        if any(HIDDEN in text or text.startswith(ELLIPSIS + os.sep) for text in texts):
            raise UserError(
                f"The credentials or the path in {key} were not stored. Give the whole value as an override."
            )
    code = dict(read_code(folder, manifest)) if run_code else {}
    for name, content in code.items():
        (scratch / name).parent.mkdir(parents=True, exist_ok=True)
        (scratch / name).write_bytes(content)
    for reference, entry in manifest.plugins.items():
        if entry.pickle in code:
            name = reference.removeprefix(f"{MAIN}:")
            document.objects[reference] = Definition(name, entry.hash, {}, code[entry.pickle])
    beside = _read_beside_plugins(folder) if run_code else []
    files = _find_data(folder, manifest, data, beside)
    for name in set(beside) - set(code):
        (scratch / name).parent.mkdir(parents=True, exist_ok=True)
        if files[name].is_file():
            shutil.copyfile(files[name], scratch / name)
    return expand(replace(document, folders=[scratch], origin=ORIGIN, files=files, may_import=run_code))


def _read_beside_plugins(folder: Folder) -> list[str]:
    """The files that the cells read in the plug-ins' folder. Like data, they are not in the bundle."""
    plan = Plan.read(folder)
    lists = plan.outcomes(Record(folder))[FILES].dropna().unique() if plan else ()
    read = {key for files in lists for key, content in json.loads(files).items() if content != ABSENT}
    return sorted(key for key in read if not key.startswith((".", "/")) and ".." not in Path(key).parts)


def _find_data(folder: Folder, manifest: Manifest, given: Sequence[str], more: list[str]) -> dict[str, Path]:
    wanted: dict[str, str | None] = {name: name for name in more}
    wanted |= {name: path for entry in manifest.data for name, path in entry.files.items()}
    found: dict[str, Path] = {}
    places: list[Path] = []
    for word in given:
        name = next((name for name in wanted if word.startswith(f"{name}=")), None)
        path = Path(word.removeprefix(f"{name}=") if name else word).expanduser().absolute()
        if not path.exists():
            raise UserError(f"--data names {path}, which does not exist.")
        if path.is_dir() and not name:
            places.append(path)
            continue
        namesakes = (
            [name] if name else [one for one in wanted if len(wanted) == 1 or Path(one).name == path.name]
        )
        if len(namesakes) != 1:
            hint = (
                f"Write --data NAME=FILE. {suggestion('', wanted)}" if wanted else "These results need none."
            )
            raise UserError(f"It is not clear which data {path} stands for. {hint}")
        found[namesakes[0]] = path
    places += [Path.cwd(), *([folder.local, *folder.local.parents[:2]] if folder.local else [])]
    for name, before in wanted.items():
        nearby = [place / part for place in places for part in (name, Path(name).name)]
        paths = (path for path in [*nearby, *map(Path, filter(None, [before]))] if path.exists())
        if not (file := found.get(name) or next(paths, None)):
            was = f"lay at {before}" if before else "were given from Python"
            raise UserError(f"The data {name} {was}, and are not here. Give their file with --data.")
        found[name] = file
    return found


def other_data(manifest: Manifest, experiment: Experiment) -> Iterator[str]:
    here = experiment.recipe.manifest["data"]
    for entry in manifest.data:
        namesakes = [one for one in here if one["source"] == entry.source]
        if namesakes and entry.hash not in {one["hash"] for one in namesakes}:
            files = ", ".join(namesakes[0]["files"].values()) or "this copy"
            yield f"data: {entry.source} had the hash {entry.hash}, and {files} has {namesakes[0]['hash']}"


def other_code(manifest: Manifest, experiment: Experiment) -> Iterator[str]:
    for code, count in manifest.kept.items():
        yield f"kept: {count:,} stored cells were computed by the code {code}, and kept with --keep-stored"
    for name, version in versions(list(manifest.versions)).items():
        if manifest.versions.get(name, version) != version:
            yield f"versions: {name} was {manifest.versions[name]}, and is {version}"
    for reference, entry in experiment.recipe.manifest["plugins"].items():
        if reference in manifest.plugins and manifest.plugins[reference].hash != entry["hash"]:
            yield f"plug-ins: the source of {reference} is not the one that gave the results"
