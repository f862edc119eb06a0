"""Vowpal Wabbit's text format for contextual bandits: that of `--cb`, `--cb_adf` and `--ccb_explore_adf`.

A line is `label tag|namespace:scale feature:value ... |namespace ...`.

Under `--cb`, the arms are the actions' numbers, and bare numbers in a label, as in `1 2:-1:0.5`, list the
other candidates. So do costs without a probability, which are not used. The first action with a probability
is the one chosen. The labels of `--eval` start with another policy's action, which is left out. Text that
Vowpal Wabbit would silently change is refused: a label that touches the bar, a value such as `x:NaN` or
`x:1,5`, and a probability above 1.
"""

import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from grid._data.table import MAX_MAGNITUDE, check_values
from grid._data.vw_events import Action, Choice, Event, in_turn
from grid._errors import UserError

_NUMBER = r"[-+]?(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?\d++)?+"
_IS_NUMBER = re.compile(_NUMBER, re.ASCII).fullmatch
_NEARLY_A_NUMBER = re.compile(r"(?i)$|[-+\u2212]?(\.?\d|(nan|inf|infinity)$)|.*:").match
_LABEL = re.compile(rf"(\d{{1,10}}):({_NUMBER}):({_NUMBER})", re.ASCII)
_COST_ALONE = re.compile(rf"\d{{1,10}}:{_NUMBER}", re.ASCII).fullmatch
_WHOLE = re.compile(r"\d{1,10}", re.ASCII).fullmatch
_WORDS = re.compile(r"[^ \t]+").findall
# No time of day, such as 12:30:01, counts as a label.
_SURE = re.compile(
    r"\s*((\d+(:[^\s:|;]+)? +)*+(?!\d\d?:\d\d:\d\d\b)\d+:[^\s:|;]+:[^\s:|;]+(\s[^|]*)?"
    r"|(ccb|slates) (shared|slot)[^|]*)\|"
)
_ANY = re.compile(r"\s*(shared\b|ccb |slates |['\d]|\S*\|)")


class _Line(NamedTuple):
    number: int
    label: list[str]
    tag: str
    features: str

    def error(self, problem: str) -> UserError:
        return UserError(f"line {self.number}: {problem}")


def is_vw_text(text: str) -> bool:
    """Whether some of the first lines have its labels, and most could be its lines."""
    rows = list(islice(filter(str.strip, io.StringIO(text[:1_000_000])), 2000))
    fitting = sum(("|" in row or row.startswith("ccb ")) and _ANY.match(row) is not None for row in rows)
    return 2 * fitting > len(rows) and any(_SURE.match(row[:10_000]) for row in rows)


def vw_text_events(text: str) -> Iterator[Event]:
    check_values(text.count(" "))
    if _has_several_lines(text):
        for block in _blocks(text):
            yield _slots(block) if block[0].label[:1] == ["ccb"] else _listed(block)
        return
    labelled, unlabelled, first = 0, 0, 0
    is_eval = _is_eval(text)
    for line in filter(None, _lines(text)):
        choices = _label(line._replace(label=line.label[is_eval:]))
        labelled, unlabelled = labelled + bool(choices), unlabelled + (not choices)
        first = first or line.number * (not choices)
        yield Event(_features(line), [], choices)
    if unlabelled >= labelled > 0:
        raise UserError(
            f"line {first} has no label, and neither have at least half of the lines. If they are the "
            "actions of --cb_adf, put an empty line after each example. Otherwise delete them."
        )


def _is_eval(text: str) -> bool:
    """Only the labels of --eval name one action twice, where the two policies agree."""
    return re.search(r"(?m)^[ \t]*+(\d++) +\1:[^\s:]++:", text) is not None


def _has_several_lines(text: str) -> bool:
    """Without `shared` lines, an example of --cb_adf is a block in which one line of several has a label."""
    if re.search(r"(?m)^[ \t]*+(shared|ccb)\b", text):
        return True
    counts = [
        (sum(":" in "".join(line.label) for line in block), len(block))
        for block in islice(_blocks(text[:1_000_000].rpartition("\n")[0] or text), 200)
    ]
    listed = sum(labels == 1 < size for labels, size in counts)
    return 2 * listed > sum(labels > 0 for labels, _ in counts)


def _lines(text: str) -> Iterator[_Line | None]:
    """None stands for an empty line."""
    for number, row in enumerate(io.StringIO(text), 1):
        if not (row := row.strip().lstrip("\ufeff")):
            yield None
            continue
        head, bar, features = (f"{row} |" if row.startswith("ccb ") and "|" not in row else row).partition(
            "|"
        )
        label, tag = head.split(), ""
        if not bar or row.startswith("#"):
            raise UserError(
                f"line {number}: {row[:60]!r} is not a label, a | and features, as each line of Vowpal "
                "Wabbit's text is. Correct or delete it."
            )
        if label and (label[-1].startswith("'") or not head[-1].isspace()):
            tag = label.pop()
        if (_LABEL.fullmatch(tag) or tag == "shared") if not label else label == ["ccb"]:
            raise UserError(
                f"line {number}: {tag!r} touches the |, which makes it a tag and no label. Put a space "
                "between them."
            )
        yield _Line(number, label, tag.removeprefix("'"), features)


def _blocks(text: str) -> Iterator[list[_Line]]:
    block: list[_Line] = []
    for line in _lines(text):
        if line is not None:
            block.append(line)
        elif block:
            yield block
            block = []
    if block:
        yield block


def _label(line: _Line) -> list[Choice]:
    """The action that was chosen, if any. The others in the label were on offer too."""
    found, among = [], []
    for word in line.label:
        if parts := _LABEL.fullmatch(word):
            found.append(Choice(line.number, int(parts[1]), float(parts[2]), float(parts[3])))
        elif not _WHOLE(word) and not (_COST_ALONE(word) and any(map(_LABEL.fullmatch, line.label))):
            raise line.error(_wrong_label(word))
        among.append(int(word.partition(":")[0]))
    if len(set(among)) < len(among):
        raise line.error("the label lists an action twice. A bare number in it is an action, not a weight.")
    return (
        [one._replace(among=among, has_rivals=len(found) > 1) for one in found[:1]]
        if len(among) > 1
        else found
    )


def _wrong_label(word: str) -> str:
    if word == "slates":
        return "a slates example has one cost for the whole page, and a learner needs one for each item."
    if word in ("shared", "ccb"):
        return f"a {word} line stands inside another example. Put an empty line after each example."
    causes = {
        rf"\d+:{_NUMBER}": " It lacks the probability.",
        _NUMBER: " A contextual bandit's label is no plain target, and has no importance weight.",
        r"\d+:[-\d.,]+:[\d.,]+": " Write numbers with a decimal point." * ("," in word),
        r"[^\W\d][^:]*": " A tag must touch the | or start with '.",
    }
    cause = next((text for pattern, text in causes.items() if re.fullmatch(pattern, word)), "")
    return f"{word[:60]!r} is not action:cost:probability, with a whole number as the action.{cause}"


def _listed(block: list[_Line]) -> Event:
    """The line that has the label is the action chosen, whatever number the label gives it."""
    has_shared = block[0].label == ["shared"]
    if not (lines := block[has_shared:]):
        raise block[0].error("no action follows the shared line. An example has no empty line inside it.")
    choices = [one._replace(action=k, among=()) for k, line in enumerate(lines) for one in _label(line)]
    if len(choices) > 1:
        raise UserError(
            f"line {choices[1].line}: a second action of the example has a cost. Label only the one chosen, "
            "and put an empty line after each example."
        )
    actions = [Action(line.tag, _features(line)) for line in lines]
    return Event(_features(block[0]) if has_shared else {}, actions, choices)


def _slots(block: list[_Line]) -> Event:
    context: dict[str, float] = {}
    actions: list[Action] = []
    slots: list[Choice | None] = []
    for line in block:
        if line.label == ["ccb", "shared"] and line is block[0]:
            context = _features(line)
        elif line.label == ["ccb", "action"] and not slots:
            actions.append(Action(line.tag, _features(line)))
        elif line.label[:2] == ["ccb", "slot"] and actions:
            slots.append(_slot(line))
        else:
            raise line.error(
                "a ccb example is a 'ccb shared' line, 'ccb action' lines, 'ccb slot' lines and an empty "
                "line, in that order."
            )
    if not slots:
        raise block[-1].error("the ccb example ends without a slot.")
    choices, unusable = in_turn(slots, len(actions))
    return Event(context, actions, choices, unusable=unusable)


def _slot(line: _Line) -> Choice | None:
    """`chosen:cost:probability,other:probability,... allowed,allowed,...`, of which each part is optional."""
    outcomes = [word.partition(",")[0] for word in line.label[2:] if ":" in word]
    lists = [word.split(",") for word in line.label[2:] if ":" not in word]
    among = [one for words in lists for one in words]
    parts = _LABEL.fullmatch(outcomes[0]) if outcomes else None
    rest = [one for word in line.label[2:] if ":" in word for one in word.split(",")[1:]]
    is_sound = all(re.fullmatch(rf"\d+:{_NUMBER}", one) for one in rest) and all(map(_WHOLE, among))
    if len(outcomes) > bool(parts) or len(lists) > 1 or not is_sound:
        raise line.error(f"{' '.join(line.label[2:])[:60]!r} is not a slot's action:cost:probability.")
    if parts is None:
        return None
    action, cost, probability = int(parts[1]), float(parts[2]), float(parts[3])
    return Choice(
        line.number, action, cost, probability, list(map(int, among)), has_features=bool(_features(line))
    )


def _features(line: _Line) -> dict[str, float]:
    """Named `namespace.feature`. A feature that comes twice adds up."""
    features: dict[str, float] = {}
    for part in line.features.split("|"):
        words, prefix, scale, unnamed = _WORDS(part), "", 1.0, 0
        if words and part[0] not in " \t":
            space, colon, factor = words.pop(0).partition(":")
            prefix, scale = f"{space}.", _value(line, f"{space}:{factor}", factor) if colon else 1.0
        for word in words:
            name, colon, text = word.partition(":")
            if not colon:
                value = scale
            elif _IS_NUMBER(text) or _NEARLY_A_NUMBER(text):
                value = _value(line, word, text, scale)
            else:
                name, value = f"{name}={text}", 1.0  # Vowpal Wabbit does not scale these.
            if not name:
                name, unnamed = str(unnamed), unnamed + 1
            features[prefix + name] = features.get(prefix + name, 0.0) + value
    return features


def _value(line: _Line, word: str, text: str, scale: float = 1.0) -> float:
    if not _IS_NUMBER(text) or not abs(value := scale * float(text)) <= MAX_MAGNITUDE:
        raise line.error(
            f"{word[:60]!r} has no plain number within ±{MAX_MAGNITUDE:g} after its colon. Correct it, or "
            "write = for the colon if it is a category."
        )
    return value
