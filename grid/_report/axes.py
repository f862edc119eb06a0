"""The axes of a grid: which parameters vary, which merely follow others, and how their values read."""

from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from grid._report.algorithms import algorithms

# The order in which readers expect parameters. Any others follow in the order of the spec.
_FIRST = ("regime", "environment", "data", "action_set", "K", "m", "d")


def show(value: Any) -> str:
    """A parameter's value as text; empty where it does not apply."""
    if pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if pd.api.types.is_number(value):
        if abs(value) < 1e15 and value == int(value):
            return f"{int(value):,}" if abs(value) >= 10_000 else str(int(value))
        return f"{value:.12g}"
    return "".join(letter if letter.isprintable() else " " for letter in str(value))


class Axes:
    """The parameters that tell the configurations of a summary apart.

    `settings` say where the game is played, and `players` who plays it. When several learners meet, one axis
    named "learner" stands for all their parameters but those in `named`. `followers` vary but tell nothing
    more apart, such as m and d when each K comes with its own.
    """

    def __init__(
        self, summary: pd.DataFrame, parameters: list[str], of_learner: Sequence[str], named: Sequence[str]
    ) -> None:
        self.text = pd.DataFrame({name: _categories(summary[name]) for name in parameters}, summary.index)
        self._algorithms = algorithms(summary)
        if "tuning" in parameters:
            tunings = summary["tuning"].astype(object)
            self.text["tuning"] = _categories(self._algorithms.reindex(summary.index).fillna(tunings))
        self.numeric = {name for name in parameters if _is_numeric(summary[name])}
        self._bare = {name for name in parameters if pd.api.types.infer_dtype(summary[name]) == "string"}
        self._bare.add("learner")
        self._usual: dict[str, str] = {}
        varying = [name for name in parameters if self.count([name]) > 1]
        players = [name for name in varying if name == "learner" or name in of_learner]
        settings = [name for name in dict.fromkeys([*_FIRST, *varying]) if name in {*varying} - {*players}]
        self._bare -= self._ambiguous([name for name in settings if name in self._bare])
        if "learner" in (*players, *named) or summary["label"].notna().any():
            apart = [name for name in players if name in named and name != "learner"]
            details = [name for name in players if name not in (*apart, "learner")]
            self.text["learner"] = self._learner_names(summary["label"], details, settings + apart)
            players = ["learner"] * (self.count(["learner"]) > 1) + apart
        self.settings = self._independent(settings, keep=named)
        self.players = self._independent(players, keep=named)
        self.followers = [
            name
            for name in settings + players
            # A word or a zero that is the same wherever it applies, such as a default, is only clutter.
            if name not in self.settings + self.players
            and (
                name == "learner"
                or summary[name].nunique() > 1
                or (name in self.numeric and summary[name].any())
            )
        ]
        if self.count(self.settings + self.players) < len(summary):
            # The same parameters on other code or data: never let two configurations share a place.
            self.text["configuration"] = _categories(summary.index.to_series())
            self.players.append("configuration")

    def count(self, names: Sequence[str]) -> int:
        """How many combinations of these axes occur."""
        return len(self.text[list(dict.fromkeys(names))].drop_duplicates()) if names else 1

    def determine(self, names: Sequence[str], other: str) -> bool:
        return self.count([*names, other]) == self.count(names)

    def cross(self, first: Sequence[str], second: Sequence[str]) -> bool:
        """Whether every combination of the first axes occurs with every one of the second."""
        return self.count([*first, *second]) == self.count(first) * self.count(second)

    def groups(self, ids: pd.Index, names: Sequence[str]) -> Iterator[tuple[str, pd.Index]]:
        """Split the configurations `ids` by these axes, in order, and give each part its title."""
        if not names:
            yield "", ids
            return
        for _, part in self.text.loc[ids].groupby(list(names), observed=True):
            yield self.title(part.index[0], names), part.index

    def title(self, config_id: str, names: Sequence[str]) -> str:
        values = ((name, self.text.at[config_id, name]) for name in names)
        shown = ((name, text) for name, text in values if text not in ("", self._usual.get(name)))
        return ", ".join(text if name in self._bare else f"{name} = {text}" for name, text in shown)

    def hush(self, name: str, under: Sequence[str]) -> None:
        """Leave axis `name` out of titles where it has the value that it has under most values of `under`.

        A setting that one regime needs, such as a budget, then stays out of the other regimes' titles.
        """
        counts = self.text[[*under, name]].drop_duplicates()[name].value_counts()
        if counts.iloc[0] > counts.iloc[1]:
            self._usual[name] = counts.index[0]

    def _ambiguous(self, names: list[str]) -> set[str]:
        """Settings whose values need their name in a title: they are no words, or look like another's."""
        values = {name: [text for text in self.text[name].cat.categories[:100] if text] for name in names}
        found = {name for name in names if not any(map(str.isalpha, "".join(values[name])))}
        for first, second in combinations(names, 2):
            if any(get_close_matches(text, values[second], 1, 0.75) for text in values[first]):
                found |= {first, second}
        return found

    def _independent(self, names: list[str], keep: Sequence[str]) -> list[str]:
        for name in reversed(names):
            others = [other for other in names if other != name]
            if name not in keep and self.determine(others, name):
                names = others
        return names

    def _learner_names(self, labels: pd.Series, details: list[str], others: list[str]) -> pd.Categorical:
        """Each learner's label or name, followed by the parameters in which it differs from its namesakes."""
        labels = labels.astype(object).map(show)
        unlabelled = self.text["learner"].astype(str) if "learner" in self.text else ""
        names = labels.where(labels != "", unlabelled)
        explained = self._algorithms[labels[self._algorithms.index] == ""]
        names[explained.index] = names[explained.index] + ": " + explained
        for name, part in self.text.groupby(names):
            shown = [detail for detail in details if part[detail].nunique() > 1]
            if labels[part.index[0]]:
                # A label may cover a tuning for each setting. Add only what separates rivals in one setting.
                for detail in reversed(shown):
                    rest = [other for other in shown if other != detail]
                    if not part[others + rest].assign(_=0).duplicated().any():
                        shown = rest
            for title, ids in self.groups(part.index, shown):
                names[ids] = f"{name} ({title})" if title else name
        return _categories(names)


def _is_numeric(values: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values)


def _categories(values: pd.Series) -> pd.Categorical:
    """The values as text: numbers in rising order, anything else in order of appearance."""
    codes, distinct = pd.factorize(values, sort=_is_numeric(values))
    texts = np.array([*map(show, distinct), ""], dtype=object)  # code -1, for null, takes the last
    order = pd.unique(np.roll(texts, 1))
    return pd.Categorical(texts[codes], categories=order).remove_unused_categories()
