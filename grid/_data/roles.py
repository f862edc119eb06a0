"""The usual names of the columns that have a role, such as the item shown or its probability."""

import re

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
    "label": r".*(label|class|target|categor|outcome).*|y ?\d*",
    "time": r"(.* )?(date|time|timestamp|datetime|ts|at|epoch)( .*)?",
}


def has_role(name: str, role: str) -> bool:
    """Whether a name is usual for a role, in any style such as `item_id`, `itemId` or `Item ID`."""
    words = re.sub(r"[\s_.\-]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200])).strip().lower()
    return re.fullmatch(_ROLES[role], words) is not None
