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
from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby, islice
from typing import NamedTuple

from grid._data.limits import MAX_MAGNITUDE, check_values
from grid._data.source import Source
from grid._data.spellings import PLAIN_NUMBER
from grid._data.vw_events import SLATES, WITHOUT_FEATURES, Choice, Event, Features
from grid._errors import UserError

_IS_NUMBER = re.compile(PLAIN_NUMBER, re.ASCII).fullmatch
_NEARLY_A_NUMBER = re.compile(r"(?i)$|[-+\u2212]?(\.?\d|(nan|inf|infinity)$)|.*:").match
_LABEL = re.compile(rf"(\d{{1,10}}):({PLAIN_NUMBER}):({PLAIN_NUMBER})", re.ASCII)
_ACTION = re.compile(rf"\d{{1,10}}(:{PLAIN_NUMBER})?", re.ASCII)
_OUTCOME = re.compile(rf"{_LABEL.pattern}(,\d+:{PLAIN_NUMBER})*", re.ASCII)
_ALLOWED = re.compile(r"\d{1,10}(,\d{1,10})*", re.ASCII)
_WORDS = re.compile(r"[^ \t]+").findall
# No time of day, such as 12:30:01, counts as a label.
_SURE = re.compile(
    r"\s*((\d+(:[^\s:|;]+)? +)*+(?!\d\d?:\d\d:\d\d\b)\d+:[^\s:|;]+:[^\s:|;]+(\s[^|]*)?"
    r"|(ccb|slates) (shared|slot)[^|]*)\|"
)
_ANY = re.compile(r"\s*(shared\b|ccb |slates |['\d]|\S*\|)")
_NO_LABEL = "{0!r} is not action:cost:probability, with a whole number as the action."
_WRONG_LABELS = {
    "slates": SLATES,
    "shared|ccb": "a {0} line stands inside another example. Put an empty line after each example.",
    r"\d+:[-\d.]+": f"{_NO_LABEL} It lacks the probability.",
    PLAIN_NUMBER: f"{_NO_LABEL} A bandit's label is no plain target, and has no importance weight.",
    r"\d+:.*,.*": f"{_NO_LABEL} Write numbers with a decimal point.",
    r"[^\W\d][^:]*": f"{_NO_LABEL} A tag must touch the | or start with '.",
    ".*": _NO_LABEL,
}


class _Line(NamedTuple):
    number: int
    label: list[str]
    tag: str
    features: str

    def error(self, problem: str) -> UserError:
        return UserError(f"line {self.number}: {problem}")


def is_vw_text(text: str) -> bool:
    """Whether some of the first lines have Vowpal Wabbit's labels, and most of them could be its lines."""
    rows = list(islice(filter(str.strip, io.StringIO(text[:1_000_000])), 2000))
    fitting = sum(("|" in row or row.startswith("ccb ")) and _ANY.match(row) is not None for row in rows)
    return 2 * fitting > len(rows) and any(_SURE.match(row[:10_000]) for row in rows)


def vw_text_events(text: str, source: Source) -> Iterator[Event]:
    check_values(text.count(" "))
    if _has_several_lines(text):
        for block in _blocks(text):
            yield _slots(block, source) if block[0].label[:1] == ["ccb"] else _listed(block, source)
        return
    # Only the labels of --eval name one action twice, where the two policies agree.
    is_eval = re.search(r"(?m)^[ \t]*+(\d++) +\1:[^\s:]++:", text)
    labelled, unlabelled = 0, []
    for line in filter(None, _lines(text)):
        if choice := _label(line._replace(label=line.label[1:]) if is_eval else line, source):
            labelled += 1
        else:
            unlabelled.append(line.number)
        yield Event(_features(line), [], [choice])
    if len(unlabelled) >= labelled > 0:
        raise UserError(
            f"line {unlabelled[0]} has no label, and neither have at least half of the lines. If they are "
            "the actions of --cb_adf, put an empty line after each example. Otherwise delete them."
        )


def _has_several_lines(text: str) -> bool:
    """Without `shared` lines, an example of --cb_adf is a block in which one line of several has a label."""
    if re.search(r"(?m)^[ \t]*+(shared|ccb)\b", text):
        return True
    blocks = islice(_blocks(text[:1_000_000].rpartition("\n")[0] or text), 200)
    counts = [(sum(":" in "".join(line.label) for line in block), len(block)) for block in blocks]
    return 2 * sum(labels == 1 < size for labels, size in counts) > sum(labels > 0 for labels, _ in counts)


def _lines(text: str) -> Iterator[_Line | None]:
    """Yield each line in its parts, or None for an empty one."""
    for number, row in enumerate(io.StringIO(text), 1):
        if not (row := row.strip()):
            yield None
            continue
        head, bar, features = row.partition("|")
        label, tag = head.split(), ""
        if row.startswith("#") or not (bar or row.startswith("ccb ")):
            raise UserError(
                f"line {number}: {row[:60]!r} is not a label, a | and features, as each line of Vowpal "
                "Wabbit's text is. Correct or delete it."
            )
        if label and (label[-1].startswith("'") or (bar and not head[-1].isspace())):
            tag = label.pop()
        if label == ["ccb"] if label else tag == "shared" or _LABEL.fullmatch(tag):
            raise UserError(
                f"line {number}: {tag!r} touches the |, which makes it a tag and no label. Put a space "
                "between them."
            )
        yield _Line(number, label, tag.removeprefix("'"), features)


def _blocks(text: str) -> Iterator[list[_Line]]:
    """Yield the runs of lines between empty lines."""
    return (list(filter(None, lines)) for is_filled, lines in groupby(_lines(text), bool) if is_filled)


def _label(line: _Line, source: Source) -> Choice | None:
    """The action that was chosen, if any. The others in the label were on offer too."""
    found = list(filter(None, map(_LABEL.fullmatch, line.label)))
    if len(found) == len(line.label) == 1:
        return _choice(line, found[0], [])
    for word in line.label:
        if not (_ACTION.fullmatch(word) or _LABEL.fullmatch(word)) or (":" in word and not found):
            cause = next(text for pattern, text in _WRONG_LABELS.items() if re.fullmatch(pattern, word))
            raise line.error(cause.format(word[:60]))
    among = [int(word.partition(":")[0]) for word in line.label]
    if len(set(among)) < len(among):
        raise line.error("the label lists an action twice. A bare number in it is an action, not a weight.")
    if not found:
        return None
    source.count(len(found) > 1, "example", "labelled twice. As for Vowpal Wabbit, the first label counts.")
    return _choice(line, found[0], among)


def _choice(line: _Line, label: re.Match[str], among: list[int]) -> Choice:
    return Choice(line.number, int(label[1]), float(label[2]), float(label[3]), among)


def _listed(block: list[_Line], source: Source) -> Event:
    """Read an example of --cb_adf. The labelled line is the action chosen, whatever number its label has."""
    shared = block.pop(0) if block[0].label == ["shared"] else None
    if shared and not block:
        raise shared.error("no action follows the shared line. An example has no empty line inside it.")
    choices = [
        one._replace(action=k, among=())
        for k, line in enumerate(block)
        if line.label and (one := _label(line, source))
    ]
    if len(choices) > 1:
        raise UserError(
            f"line {choices[1].line}: a second action of the example has a cost. Label only the one chosen, "
            "and put an empty line after each example."
        )
    return Event(
        _features(shared) if shared else {}, [(line.tag, _features(line)) for line in block], choices
    )


def _slots(block: list[_Line], source: Source) -> Event:
    """Read an example of --ccb_explore_adf."""
    context, actions = {}, []
    slots: list[Choice | None] = []
    for line in block:
        if line.label == ["ccb", "shared"] and line is block[0]:
            context = _features(line)
        elif line.label == ["ccb", "action"] and not slots:
            actions.append((line.tag, _features(line)))
        elif line.label[:2] == ["ccb", "slot"] and actions:
            slots.append(_slot(line))
            source.count(bool(_features(line)), "slot", WITHOUT_FEATURES)
        else:
            raise line.error(
                "a ccb example is a 'ccb shared' line, 'ccb action' lines, 'ccb slot' lines and an empty "
                "line, in that order."
            )
    if not slots:
        raise block[-1].error("the ccb example ends without a slot.")
    return Event(context, actions, slots)


def _slot(line: _Line) -> Choice | None:
    """Read `chosen:cost:probability,other:probability,... allowed,allowed,...`. Each part is optional."""
    outcome = None
    among: list[int] = []
    for word in line.label[2:]:
        if not among and _ALLOWED.fullmatch(word):
            among = list(map(int, word.split(",")))
        elif outcome or not (outcome := _OUTCOME.fullmatch(word)):
            raise line.error(f"{word[:60]!r} is not a slot's action:cost:probability.")
    return _choice(line, outcome, among) if outcome else None


def _features(line: _Line) -> Features:
    """A line's features, named `namespace.feature`. A feature that comes twice adds up."""
    features: Features = defaultdict(float)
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
            features[prefix + name] += value
    return features


def _value(line: _Line, word: str, text: str, scale: float = 1.0) -> float:
    if not _IS_NUMBER(text) or not abs(value := scale * float(text)) <= MAX_MAGNITUDE:
        raise line.error(
            f"{word[:60]!r} has no plain number within ±{MAX_MAGNITUDE:g} after its colon. Correct it, or "
            "write = for the colon if it is a category."
        )
    return value
