"""Vowpal Wabbit's JSON for contextual bandits: that of `--dsjson`, with or without slots, and of `--json`.

An event with `pdrop` gets the weight 1 / (1 - pdrop). Dangling rewards are left out, and so are events
that are marked `_skipLearn`, have a `pdrop` of 1 or repeat an `EventId`. A `_labelIndex` that contradicts
`_label_Action` is an error, because either could be the action shown.
"""

from collections.abc import Iterable, Iterator
from typing import Any

from grid._data.json_features import json_features
from grid._data.json_text import JsonRecord
from grid._data.table import counted
from grid._data.vw_events import Action, Choice, Event, in_turn
from grid._errors import UserError

_SIGNS = {"_label_cost", "_label_Cost", "_labelIndex", "_label_Action", "_multi", "_outcomes", "_label_ca"}
_NO_SUMS = ("pdrop", "Action", "Cost", "Probability")
_OF_REWARDS = ("EnqueuedTimeUtc", "Observations")


def is_vw_record(record: dict[str, Any]) -> bool:
    inner = [one for one in (record.get("c"), record.get("_label")) if isinstance(one, dict)]
    is_dangling = {"RewardValue", "EventId"} <= record.keys() and any(key in record for key in _OF_REWARDS)
    return (
        is_dangling or bool(_SIGNS & record.keys()) or any("_multi" in one or "Cost" in one for one in inner)
    )


def merged(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Where a key comes twice, features add up and objects merge. Of any other value the last counts."""
    if len(record := dict(pairs)) == len(pairs):
        return record
    record = {}
    for key, value in pairs:
        earlier = record.get(key)
        if isinstance(earlier, dict) and isinstance(value, dict):
            value = merged([*earlier.items(), *value.items()])
        elif type(earlier) in (int, float) and type(value) in (int, float) and key not in _NO_SUMS:
            value = value if key.startswith("_") else earlier + value
        elif isinstance(earlier, str | list) and isinstance(value, str) and not key.startswith("_"):
            value = [*([earlier] if isinstance(earlier, str) else earlier), value]
        record[key] = value
    return record


def vw_json_events(records: Iterable[JsonRecord], notes: list[str]) -> Iterator[Event]:
    dangling, skipped, repeated = 0, 0, 0
    ids: set[str] = set()
    has_actions = None
    for line, record in records:
        if "RewardValue" in record and "c" not in record:
            dangling += 1
        elif record.get("_skipLearn") in (True, "true", "True") or record.get("pdrop") == 1:
            skipped += 1
        elif str(record.get("EventId")) in ids:
            repeated += 1
        else:
            try:
                event = _event(line, record)
                if event.choices and has_actions is None:
                    has_actions = bool(event.actions)
                if event.choices and has_actions != bool(event.actions):
                    raise UserError("differs from the first example in whether _multi lists its actions.")
            except UserError as error:
                raise UserError(f"line {line}: {str(error).removeprefix(f'line {line}: ')}") from None
            if event.choices and (name := record.get("EventId")):
                ids.add(str(name))
            yield event
    if dangling:
        notes.append(f"{counted(dangling, 'dangling reward')} left out, as Vowpal Wabbit leaves them.")
    if skipped:
        notes.append(f"{counted(skipped, 'event')} left out, for _skipLearn or a pdrop of 1.")
    if repeated:
        notes.append(f"{counted(repeated, 'event')} left out, for repeating an EventId.")


def _event(line: int, record: dict[str, Any]) -> Event:
    if "_label_ca" in record:
        raise UserError("has a continuous action, and a learner here chooses among items.")
    is_wrapped = isinstance(record.get("c"), dict) and "_multi" not in record and "_label" not in record
    if not is_wrapped and "_multi" not in record and {"a", "p"} <= record.keys() and "_labelIndex" in record:
        raise UserError("lacks the object c, with the context and the actions.")
    context = record["c"] if is_wrapped else record
    listed = _objects(context, "_multi")
    actions = [Action(str(one.get("_tag") or ""), json_features(one)) for one in listed]
    unusable = 0
    if "_outcomes" in record or "_slots" in context:
        choices, unusable = in_turn(list(_slots(line, record, context)), len(actions))
    else:
        choices = _label(line, record, listed, is_wrapped)
    dropped = _number(record, "pdrop") if is_wrapped and record.get("pdrop") is not None else 0.0
    if not 0 <= dropped <= 1 - 1e-12:
        raise UserError(f"has pdrop = {dropped:g}, which must be at least 0 and below 1.")
    return Event(json_features(context), actions, choices, 1 / (1 - dropped), unusable)


def _label(line: int, record: dict[str, Any], listed: list[dict[str, Any]], is_wrapped: bool) -> list[Choice]:
    label = _label_of(record)
    if inside := [(k, own) for k, one in enumerate(listed) if (own := _label_of(one))]:
        if len(inside) + bool(label) > 1:
            raise UserError("has several labels, and a log knows only the cost of the action chosen.")
        label = inside[0][1] | {"_labelIndex": inside[0][0]}
    if label.get("_label_cost") is None:
        return []
    if not listed:
        action = _whole(label, "_label_action")
    elif "_labelIndex" not in label:
        raise UserError("lacks _labelIndex, the place in _multi of the action chosen.")
    else:
        action, order = _whole(label, "_labelIndex"), record.get("a") if is_wrapped else None
        counts_from_1 = isinstance(order, list) and all(k + 1 in order for k in range(len(listed)))
        if counts_from_1 and "_label_action" in label and _whole(label, "_label_action") != action + 1:
            raise UserError(
                f"has _labelIndex {action}, which counts from 0, and _label_Action {label['_label_action']}, "
                "which counts from 1. They must name the same action."
            )
    return [Choice(line, action, _number(label, "_label_cost"), _number(label, "_label_probability"))]


def _label_of(record: dict[str, Any]) -> dict[str, Any]:
    """The label's parts, in whichever way the record spells them."""
    label = {key.lower(): value for key, value in record.items() if key.startswith("_label_")}
    if isinstance(given := record.get("_label"), dict):
        label |= {f"_label_{key.lower()}": value for key, value in given.items()}
    elif isinstance(given, str) and given.count(":") == 2:
        label |= zip(("_label_action", "_label_cost", "_label_probability"), given.split(":"), strict=True)
    elif given is not None:
        raise UserError(f"has the _label {str(given)[:40]!r}, which is not an action, cost and probability.")
    return label | {"_labelIndex": record["_labelIndex"]} if "_labelIndex" in record else label


def _slots(line: int, record: dict[str, Any], context: dict[str, Any]) -> Iterator[Choice | None]:
    slots, outcomes = _objects(context, "_slots"), _objects(record, "_outcomes")
    if any("_slot_id" in one for one in _objects(context, "_multi")):
        raise UserError("is a slates example, with one cost for the page. A learner needs one for each item.")
    if outcomes and len(outcomes) != len(slots):
        raise UserError(f"has {len(outcomes)} _outcomes for {len(slots)} _slots.")
    for slot, outcome in zip(slots, outcomes or slots, strict=True):
        if outcome.get("_label_cost") is None:
            yield None
            continue
        first = {key: one[0] if isinstance(one, list) and one else one for key, one in outcome.items()}
        allowed = slot.get("_inc") or []
        among = [_whole({"_inc": one}, "_inc") for one in (allowed if type(allowed) is list else [allowed])]
        cost, probability = _number(outcome, "_label_cost"), _number(first, "_p")
        yield Choice(
            line, _whole(first, "_a"), cost, probability, among, has_features=bool(json_features(slot))
        )


def _objects(record: dict[str, Any], key: str) -> list[dict[str, Any]]:
    given = record.get(key) or []
    if not isinstance(given, list) or not all(isinstance(one, dict) for one in given):
        raise UserError(f"has a {key} that is no list of objects.")
    return given


def _number(record: dict[str, Any], key: str) -> float:
    if (value := record.get(key)) is None:
        raise UserError(f"lacks {key}.")
    try:
        if not isinstance(value, bool):
            return float(value)
    except (ValueError, TypeError, OverflowError):
        pass
    raise UserError(f"has {str(value)[:40]!r} for {key}, which is no number.")


def _whole(record: dict[str, Any], key: str) -> int:
    if not (0 <= (number := _number(record, key)) < 2**32 and number.is_integer()):
        raise UserError(f"has {number:g} for {key}, which is no whole number from 0.")
    return int(number)
