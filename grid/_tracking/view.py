"""A saved view of MLflow's table of runs, which by default shows one collapsed parent and no numbers."""

import json

import pandas as pd

from grid._tracking.records import Record

POSITION = "bobw.position"
SET_APART = "earlier"
_KEY = "bobw"
TAG = f"mlflow.sharedViewState.{_KEY}"
_NAME_COLUMN = "attributes.`Run Name`"
_MAX_PARAMETERS = 12
_LONG_NUMBER = "0.00001234567"
_NAME_INDENT = 20  # pixels


def saved_view(records: list[Record], created: int) -> str:
    """Return the value of the experiment's `TAG`: the runs in the spec's order, with their numbers."""
    tags = pd.DataFrame(one.tags for one in records).fillna("")
    parameters = pd.DataFrame(one.parameters for one in records).fillna("")
    varying = parameters.columns[parameters.nunique() > 1][:_MAX_PARAMETERS]
    metrics = (name for one in records for name in [*one.curves, *one.metrics])
    # A verdict comes before the numbers that it qualifies.
    widths = {
        _NAME_COLUMN: _NAME_INDENT + _width(_NAME_COLUMN, *(one.name for one in records), most=90),
        **{f"tags.`{name}`": _width(name, *tags[name], most=40) for name in tags},
        **{f"metrics.`{name}`": _width(name, _LONG_NUMBER) for name in metrics},
        **{f"params.`{name}`": _width(name, *parameters[name]) for name in varying},
    }
    state = {
        "searchFilter": f"tags.`{POSITION}` != '{SET_APART}'",
        "orderByKey": f"tags.`{POSITION}`",
        "orderByAsc": True,
        "selectedColumns": list(widths)[1:],
        "columnOrder": list(widths),
        "columnWidths": widths,
    }
    return json.dumps({"name": "Configurations", "createdAt": created, "state": json.dumps(state)})


def _width(*texts: str, most: int = 60) -> int:
    """Return the pixels for a column of at most `most` letters, with its padding and the heading's arrow."""
    return 34 + 7 * min(most, max(map(len, texts)))


def runs_page(experiment_id: str, tags: dict[str, str]) -> str:
    """Return the path of an experiment's runs. By default the UI opens on its pages for language models."""
    view = f"&viewStateShareKey={_KEY}" if TAG in tags else ""
    return f"/#/experiments/{experiment_id}/runs?workflowType=machine_learning{view}"
