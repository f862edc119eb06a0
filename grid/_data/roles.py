"""What a column is for, as far as its name and its values tell."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from grid._data.names import all_found
from grid._data.options import FileOptions, LogOptions
from grid._data.table import Table
from grid._data.values import Values

_ID = r"( ?(id|name|key|idx|index))?"
_ITEM = "item|arm|action|product|article|ad|offer|sku|banner|creative|movie|variant"
_OUTCOME = "click|clicks|clicked|reward|conversion|converted|purchase|purchased|bought|revenue"
_COUNTED = "user|customer|session|visitor|item|product|order|row"
_CHANCE = "propensit(y|ies)( ?scores?)?|p ?scores?|prob(s|a|ability|abilities)?"
_CHOICE = (
    "logging|logged|log|inclusion|action|arm|item|selection|selected|sampling|sample|assignment|treatment|"
    "behaviou?r|policy|choice|chosen|display|show|shown|impression|exposure|serving|exploration|marginal"
)
_NUMBER_OF = "((n|num|number|no|total)( of)? ?)?"
_ROLES = {
    "arms": rf"(shown |recommended |chosen )?({_ITEM}){_ID}",
    "rewards": rf"(is |was |has )?({_OUTCOME})",
    "probabilities": rf"(({_CHOICE}) ?){{0,2}}({_CHANCE})( ?(of )?(being )?({_CHOICE}))?",
    "propensity": r"(logging |inclusion |action )?(propensity( ?score)?|pscore|prob(ability|abilities)?)",
    "chance": r".*(propensit|prob(ab|s?\b)|\bchance|pscore).*",
    "impressions": rf"{_NUMBER_OF}(impressions?|imps?|exposures|times shown)( ?(count|total))?",
    "count": rf"{_NUMBER_OF}(views|shows|shown|displays|trials|visits|requests|sent|count|n)",
    "attribute": r"(item|product|article|sku) .+|(.* )?(price|brand|discount)|price (usd|eur|gbp|cents)",
    "requests": r"(request|decision|slate|query|page ?view) ?id|request",
    "position": r"(item |display )?(position|pos|slot|rank)( ?(index|idx|no|number))?|slot ?id",
    "weights": r"(sample|sampling|row|example|instance|record|frequency|freq|case) ?weights?",
    "weight": r"weights?|wt|importance( ?weights?)?",
    "candidates": rf"candidate(s| ids| list| set)|(candidate|available|eligible) ({_ITEM})( id)?s|actions",
    "user": rf"(user|customer|visitor|member|client|account){_ID}|uid",
    "returning": r"(user|customer|visitor|member|client|account) ?id|user|uid",
    "session": r"(session|visit|cookie|device) ?id",
    "rate": r"((neg(ative)?|non ?click) )?((down|sub) ?)?(sampl(e|ing)|keep) ?(rate|ratio|fraction|frac)",
    "amount": r"(.* )?(revenue|sales|amount|value|profit|cost|spend|seconds|minutes)( .*)?",
    "calendar": r"hour|day|weekday|day of week|week|month|year",
    "identifier": rf"(.* )?(id|uuid|guid)|({_COUNTED}) ?(id|no|nr|number|key)?",
    "time": r"(.* )?(date|time|timestamp|datetime|ts|at|epoch)( .*)?",
}
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_CLOCK = r"\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)?( ?(z|utc|gmt|[-+]\d\d(:?\d\d)?))?"
_DAY = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?\d{4}|\d\d?/\d\d?/\d\d|\d\d[-.]\d\d[-.]\d\d"
    rf"|\d\d?[-. ]*{_MONTH}[-, ]*\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}}"
)
_DATE = rf"(?i)^(([a-z]{{3,9}},? )?({_DAY})([t, ]+{_CLOCK})?|{_CLOCK})$"
# Excel's day numbers, dates as yyyymmdd, and Unix time in seconds or finer.
_TIME_RANGES = ((25_000, 60_000), (19_000_101, 21_001_231), (5e8, 5e18))


def has_role(name: str, role: str) -> bool:
    words = re.sub(r"[\s_.\-]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200])).strip().lower()
    return re.fullmatch(_ROLES[role], words) is not None


def with_role(table: Table, role: str) -> list[int]:
    """By their whole names, or else by the last key of a path. A user's `rank` is no position."""
    return [column for column, name in enumerate(table.names) if has_role(name, role)] or [
        column
        for column, name in enumerate(table.names)
        if name in table.nested
        and has_role(name.rpartition(".")[2], role)
        and not any(has_role(key, "user") for key in name.split(".")[:-1])
    ]


def is_header(options: FileOptions, names: list[str]) -> bool:
    """Whether a row has the names that the spec gives, or else those that a log usually has."""
    if options.header_names or not isinstance(options, LogOptions):
        return all_found(options.header_names, names)
    return all(any(has_role(name, role) for name in names) for role in ("arms", "rewards"))


def holds_dates(table: Table, values: Values, column: int) -> bool:
    """Dates or times of day, in any spelling but that of a plain number."""
    kind = table.columns[column].type
    if not (pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_dictionary(kind)):
        return pa.types.is_temporal(kind) and not pa.types.is_duration(kind)
    sample = values.text(column).drop_null()[:200]
    return len(sample) > 0 and pc.sum(pc.match_substring_regex(sample, _DATE)).as_py() >= 0.9 * len(sample)


def are_times(name: str, numbers: np.ndarray) -> bool:
    return has_role(name, "time") and any(
        low <= numbers.min() and numbers.max() <= high for low, high in _TIME_RANGES
    )
