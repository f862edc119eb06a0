"""From one point of a shape to a configuration: defaults filled in, files read, and the id hashed."""

import contextlib
import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import bobw
from grid._cells.code import Code
from grid._cells.experiment import Config
from grid._cells.hashing import digest
from grid._cells.job import DataKey, Part
from grid._cells.plugins import Plugin
from grid._data import FileOptions
from grid._errors import UserError
from grid._secrets import remember, storable, without_credentials
from grid._spec.blocks import KINDS, OWN, Component, Shape
from grid._spec.resources import Resources
from grid._spec.values import admits_objects, admitted, convert, data_options, read_names, texts_in

_UNHASHED = (("comparator", "fixed"), ("record", ()))
"""A cell with these values has the id that it had before the keys existed."""


def resolve(shape: Shape, point: Mapping[str, Any], resources: Resources, over: Sequence[str] = ()) -> Config:
    """Configurations that differ only in the settings `over` get the same `contest`."""
    settings = {part.role: _settings(part, point, resources) for part in shape.components}
    parts = {part.role: Part(part.name, settings[part.role], part.wrapper) for part in shape.components}
    own = parts.pop(OWN).settings
    values = [value for table in settings.values() for value in table.values()]
    plugins = [one for one in (*(part.name for part in shape.components), *values) if isinstance(one, Plugin)]
    remember(settings)  # A plug-in's defaults may hold credentials too.
    return Config(
        id=digest([bobw.RESULTS_VERSION, _identity(shape, settings)]),
        kind=shape.kind,
        job=KINDS[shape.kind](**parts, **own),
        code=Code.of(plugins, texts_in(values)),
        parameters=_columns(shape, settings, point),
        family=_family(shape, settings),
        data_digests=tuple({value.digest: None for value in values if isinstance(value, DataKey)}),
        label=shape.label,
        contest=digest([shape.label, _identity(shape, settings, over)]) if over else None,
    )


def _identity(
    shape: Shape, settings: Mapping[str, Mapping[str, Any]], without: Sequence[str] = ()
) -> dict[str, Any]:
    return {
        part.role: [
            _identify(part.name),
            {
                key: without_credentials(_identify(value), key)
                for key, value in settings[part.role].items()
                if key not in without and not (part.role == OWN and (key, value) in _UNHASHED)
            },
            *filter(None, [part.wrapper]),
        ]
        for part in shape.components
    }


def _settings(component: Component, point: Mapping[str, Any], resources: Resources) -> dict[str, Any]:
    settings = {}
    for key, parameter in component.parameters.items():
        if key in point:
            settings[key] = _given(component, parameter, point, resources)
        elif parameter.default is parameter.empty:
            raise UserError(f"The {component.title} {component.role} needs a value for {key}.")
        elif parameter.default is None:
            settings[key] = None
        elif isinstance(parameter.default, str) and (model := data_options(parameter)):
            settings[key] = resources.data(key, parameter.default, model, _chosen(model, point))
        elif isinstance(parameter.default, str | int | float):
            # A default that is an object, or that breaks its own annotation, is left to the constructor.
            with contextlib.suppress(UserError):
                settings[key] = convert(parameter.default, parameter)
    return settings


def _given(
    component: Component, parameter: inspect.Parameter, point: Mapping[str, Any], resources: Resources
) -> Any:
    key, value = parameter.name, point[parameter.name]
    if (component.role, key) == (OWN, "record"):
        return tuple(sorted(read_names(key, value)))
    if model := data_options(parameter):
        return resources.data(key, value, model, _chosen(model, point))
    if isinstance(value, str) and ":" in value and admits_objects(parameter):
        return resources.plugin(key, value.strip())
    value = convert(value, parameter)
    if isinstance(value, str) and str in admitted(parameter) and not isinstance(component.name, Plugin):
        return value.strip().lower().replace("_", "-")  # As all of the library's own names are spelt.
    return value


def _chosen(model: type[FileOptions], point: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in point.items() if key in model.model_fields}


def _identify(value: Any) -> Any:
    """Data count by their content. A plug-in counts by its name, and its source belongs to the `Code`."""
    if isinstance(value, Plugin):
        return {"plugin": value.reference}
    return {"data": value.digest} if isinstance(value, DataKey) else value


def _columns(
    shape: Shape, settings: Mapping[str, Mapping[str, Any]], point: Mapping[str, Any]
) -> dict[str, Any]:
    columns: dict[str, Any] = {part.role: part.title for part in shape.components if part.role != OWN}
    parameters = {part.role: part.parameters for part in shape.components}
    for role in sorted(settings, key=lambda role: role != OWN):
        for key, value in settings[role].items():
            if (role, key) == (OWN, "record"):
                continue  # It changes no result.
            if isinstance(value, DataKey) and (model := data_options(parameters[role][key])):
                columns |= {option: _joined(choice) for option, choice in _chosen(model, point).items()}
            shown = point.get(key, value.digest) if isinstance(value, DataKey | Plugin) else value
            if columns.setdefault(key, shown) != shown:
                columns[f"{role}.{key}"] = shown  # Two parts share a key, and differ in its default.
    return storable({key: value for key, value in columns.items() if value is not None})


def _joined(value: Any) -> Any:
    return ",".join(map(str, value)) if isinstance(value, list) else value


def _family(shape: Shape, settings: Mapping[str, Mapping[str, Any]]) -> str:
    """Names choose compiled code and numbers do not. Environments are plain NumPy."""
    parts = [part for part in shape.components if part.role != "environment"]
    names = [value for part in parts for value in settings[part.role].values() if isinstance(value, str)]
    return " ".join([*(part.title for part in parts), *names])
