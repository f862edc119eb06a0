"""A saved view of MLflow's run table. Its own first view is one collapsed parent and no numbers."""

import json

from grid._tracking.records import Record

POSITION = "bobw.position"
SET_APART = "earlier"
_KEY = "bobw"
TAG = f"mlflow.sharedViewState.{_KEY}"
_NAME_COLUMN = "attributes.`Run Name`"
_MAX_PARAMETERS = 12


def saved_view(records: list[Record], created: int) -> str:
    """The value of the experiment's `TAG`: the report's runs in the spec's order, with their numbers."""
    metrics = dict.fromkeys(name for one in records for name in ["regret"] * one.has_curve + [*one.metrics])
    names = dict.fromkeys(name for record in records for name in record.parameters)
    varying = [name for name in names if len({record.parameters.get(name) for record in records}) > 1]
    columns = [f"metrics.`{name}`" for name in metrics] + [f"params.`{n}`" for n in varying[:_MAX_PARAMETERS]]
    state = {
        "searchFilter": f"tags.`{POSITION}` != '{SET_APART}'",
        "orderByKey": f"tags.`{POSITION}`",
        "orderByAsc": True,
        "selectedColumns": columns,
        "columnOrder": [_NAME_COLUMN, *columns],
        "columnWidths": {_NAME_COLUMN: 360},
    }
    return json.dumps({"name": "Configurations", "createdAt": created, "state": json.dumps(state)})


def runs_page(experiment_id: str, tags: dict[str, str]) -> str:
    """The path of an experiment's runs. The UI would otherwise open on its pages for language models."""
    view = f"&viewStateShareKey={_KEY}" if TAG in tags else ""
    return f"/#/experiments/{experiment_id}/runs?workflowType=machine_learning{view}"
