"""From the bundle of someone's results to an experiment that can run on this machine."""

import json
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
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
from grid._store.bundle import BUNDLE, CODE_FOLDER, Manifest, read_code
from grid._store.folder import Folder
from grid._store.plan import Plan
from grid._store.record import Record

RERUN = "a rerun"


def unpack(
    folder: Folder,
    manifest: Manifest,
    scratch: Path,
    data: Sequence[str],
    overrides: Sequence[str],
    run_code: bool,
) -> Experiment:
    """Expand a bundle's spec. Its plug-ins go into `scratch`, which stands for the spec's folder."""
    if manifest.plugins and not run_code:
        raise UserError(
            f"These results need the code {', '.join(manifest.plugins)}, which would run with all your "
            f"rights. Read {folder / BUNDLE / CODE_FOLDER}, and if you trust it and its author, "
            "add --run-code."
        )
    spec: dict[str, Any] = manifest.spec | {"report": {}}  # A rerun draws nothing.
    document = read_document(spec, manifest.overrides | parse_overrides(overrides))
    tables = {name: path for entry in manifest.data for name, path in entry.files.items()}
    for table in (document.shared, *document.blocks):
        for key, value in (table | document.overrides).items():
            texts = set(texts_in(value)) - tables.keys()
            if key != "label" and any(HIDDEN in text or text.startswith(ELLIPSIS + os.sep) for text in texts):
                raise UserError(
                    f"The credentials or the path in {key} were not stored. "
                    "Give the whole value as an override."
                )
    code, beside = (dict(read_code(folder, manifest)), _read_beside_plugins(folder)) if run_code else ({}, {})
    for reference, entry in manifest.plugins.items():
        if entry.pickle in code:
            name = reference.removeprefix(f"{MAIN}:")
            document.objects[reference] = Definition(name, entry.hash, {}, code[entry.pickle])
    files = _find_data(folder, beside | tables, data)
    for name in beside | code:
        (scratch / name).parent.mkdir(parents=True, exist_ok=True)
        if name in code:
            (scratch / name).write_bytes(code[name])
        elif files[name].is_file():
            shutil.copyfile(files[name], scratch / name)
    return expand(replace(document, folders=[scratch], origin=RERUN, files=files, may_import=run_code))


def _read_beside_plugins(folder: Folder) -> dict[str, str]:
    """Return the files that the cells read in the plug-ins' folder. Like data, they are not in the bundle."""
    plan = Plan.read(folder)
    lists = plan.outcomes(Record(folder))[FILES].dropna().unique() if plan else ()
    read = {key for files in lists for key, content in json.loads(files).items() if content != ABSENT}
    return {
        key: key for key in sorted(read) if not key.startswith((".", "/")) and ".." not in Path(key).parts
    }


def _find_data(folder: Folder, wanted: Mapping[str, str | None], given: Sequence[str]) -> dict[str, Path]:
    """Locate the files in `wanted`, which maps names to former paths. `given` has the values of --data."""
    found: dict[str, Path] = {}
    places = []
    for word in given:
        names = [name for name in wanted if word.startswith(f"{name}=")][:1]
        path = Path(word.removeprefix(f"{names[0]}=") if names else word).expanduser().absolute()
        if not path.exists():
            raise UserError(f"--data names {path}, which does not exist.")
        if path.is_dir() and not names:
            places.append(path)
            continue
        names = names or [name for name in wanted if len(wanted) == 1 or Path(name).name == path.name]
        if len(names) != 1:
            raise UserError(
                f"It is not clear which data {path} stands for. "
                f"Write --data NAME=FILE. {suggestion('', wanted)}"
            )
        found[names[0]] = path
    places += [Path.cwd(), *([folder.local, *folder.local.parents[:2]] if folder.local else [])]
    for name, before in wanted.items():
        paths = [place / part for place in places for part in (name, Path(name).name)] + [
            Path(before or name)
        ]
        if not (file := found.get(name) or next(filter(Path.exists, paths), None)):
            was = f"lay at {before}" if before else "were given from Python"
            raise UserError(f"The data {name} {was}, and are not here. Give their file with --data.")
        found[name] = file
    return found


def other_data(manifest: Manifest, experiment: Experiment) -> Iterator[str]:
    """Describe each data set that differs from the one in the manifest."""
    here = experiment.recipe.manifest["data"]
    for entry in manifest.data:
        namesakes = [one for one in here if one["source"] == entry.source]
        if namesakes and entry.hash not in {one["hash"] for one in namesakes}:
            files = ", ".join(namesakes[0]["files"].values()) or "this copy"
            yield f"data: {entry.source} had the hash {entry.hash}, and {files} has {namesakes[0]['hash']}"


def other_code(manifest: Manifest, experiment: Experiment) -> Iterator[str]:
    """Describe how the code and the versions differ from those in the manifest."""
    for code, count in manifest.kept.items():
        yield f"kept: {count:,} stored cells were computed by the code {code}, and kept with --keep-stored"
    for name, version in versions(list(manifest.versions)).items():
        if manifest.versions.get(name, version) != version:
            yield f"versions: {name} was {manifest.versions[name]}, and is {version}"
    for reference, entry in experiment.recipe.manifest["plugins"].items():
        if reference in manifest.plugins and manifest.plugins[reference].hash != entry["hash"]:
            yield f"plug-ins: the source of {reference} is not the one that gave the results"
