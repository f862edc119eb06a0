"""A saved view of MLflow's run table. Its own first view is one collapsed parent and no numbers."""

import json
from collections.abc import Iterable

import numpy as np

from grid._tracking.records import Record

POSITION = "bobw.position"
SET_APART = "earlier"
_KEY = "bobw"
TAG = f"mlflow.sharedViewState.{_KEY}"
_NAME_COLUMN = "attributes.`Run Name`"
_MAX_PARAMETERS = 12
_NAME_INDENT = 20
_NARROWEST_NAME, _WIDEST_NAME = 160, 700


def saved_view(records: list[Record], created: int) -> str:
    """The value of the experiment's `TAG`: the report's runs in the spec's order, with their numbers."""
    metrics = dict.fromkeys(name for one in records for name in [*one.curves, *one.metrics])
    names = dict.fromkeys(name for record in records for name in record.parameters)
    varying = [name for name in names if len({record.parameters.get(name) for record in records}) > 1]
    columns = [f"metrics.`{name}`" for name in metrics] + [f"params.`{n}`" for n in varying[:_MAX_PARAMETERS]]
    tags = list(dict.fromkeys(name for record in records for name in record.tags))
    # A verdict comes before the numbers that it qualifies.
    columns = [f"tags.`{name}`" for name in tags] + columns
    name_width = _width(record.name for record in records) + _NAME_INDENT
    widths = {_NAME_COLUMN: min(max(name_width, _NARROWEST_NAME), _WIDEST_NAME)}
    for name in metrics:  # A regret has seven digits, a point, and perhaps a sign.
        widths[f"metrics.`{name}`"] = _width(
            [name, *(_as_shown(one.metrics.get(name, -1000.001)) for one in records)]
        )
    for name in tags:
        widths[f"tags.`{name}`"] = _width([name, *(one.tags.get(name, "")[:40] for one in records)])
    for name in varying[:_MAX_PARAMETERS]:
        widths[f"params.`{name}`"] = _width([name, *(one.parameters.get(name, "")[:60] for one in records)])
    state = {
        "searchFilter": f"tags.`{POSITION}` != '{SET_APART}'",
        "orderByKey": f"tags.`{POSITION}`",
        "orderByAsc": True,
        "selectedColumns": columns,
        "columnOrder": [_NAME_COLUMN, *columns],
        "columnWidths": widths,
    }
    return json.dumps({"name": "Configurations", "createdAt": created, "state": json.dumps(state)})


def _as_shown(value: float) -> str:
    """JavaScript writes an exponent only for very small and very large numbers."""
    return np.format_float_positional(value, trim="-") if 1e-6 <= abs(value) < 1e21 else repr(value)


def _width(texts: Iterable[str]) -> int:
    """In pixels, with room for the padding and the heading's arrow."""
    return 34 + round(7.0 * max(map(len, texts), default=0))


def runs_page(experiment_id: str, tags: dict[str, str]) -> str:
    """The path of an experiment's runs. The UI would otherwise open on its pages for language models."""
    view = f"&viewStateShareKey={_KEY}" if TAG in tags else ""
    return f"/#/experiments/{experiment_id}/runs?workflowType=machine_learning{view}"
