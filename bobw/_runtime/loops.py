"""A policy's two compiled entries, and the loops over requests that call them.

The loops know an entry only by its address, so they are compiled once for all learners. They take Python's
arrays unchecked and unpacked, since a round takes about as long as twenty lines of Python.
"""

from typing import Any

import numpy as np

from bobw._actions.rounds import Round, in_index_order, sort_arms
from bobw._actions.space import Space
from bobw._formats.packing import (
    CHANCE,
    CONTEXT,
    DISAGREEMENT,
    FEEDBACK_COUNT,
    INDEX,
    MEAN_LOSS,
    ORDER_SHARE,
    POSITION,
    SIZE,
    UNSEEN,
    start_of,
)
from bobw._formats.sparse import MAX_FEATURE
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.compile import inline, kernel
from bobw._kernels.objects import address_of, is_vector, item_of, vector_at
from bobw._kernels.random import jump, scramble
from bobw._kernels.structs import State, Struct, call
from bobw._kernels.vectors import copy, fill, within
from bobw._policies.base import Policy
from bobw._runtime.inventory import Inventory

ACTION, RANKING, MARGINALS, MEANS, ERRORS = range(5)
"""What can be asked of a policy."""
LOSSES, REWARDS, CHECKED, LOGGED = range(4)
"""The kinds of feedback. The last two are losses that need no check."""
WORD_STARTS, WORDS, VALUES, STARTS, KEYS, FEATURES, RANKED = range(7)
"""All but dense contexts comes as a tuple of these vectors: sparse contexts, and candidates. Each has no
starts if there are none, and one run may serve all requests. RANKED is empty unless the order of the
candidates is a ranker's."""
_NO_ROW = -1


def decide(policy: Policy, space: Space, round: Round, wanted: int) -> None:
    if wanted <= RANKING:
        policy.select(space, round)
    elif wanted == MARGINALS:
        policy.write_marginals(space, round)
    else:
        policy.predict(round)
    round.is_ordering = round.orders and wanted == RANKING
    for i in range(round.size if wanted == RANKING else round.count if wanted == MEANS else 0):
        round.out[i] = policy.mean_loss(round, round.arms[i] if wanted == RANKING else i)
    for i in range(round.count if wanted == ERRORS else 0):
        round.out[i] = policy.standard_error(round, i)


def learn(policy: Policy, space: Space, round: Round, forgotten: int) -> None:
    if forgotten == _NO_ROW:
        policy.update(space, round)
    else:
        policy.forget(forgotten)


def order(bound: "Bound") -> None:
    """Give `sort_arms` the positions as keys. The other positions travel as the losses."""
    round = bound.round
    bound.inventory.positions.order(round)
    for i in range(round.size):
        round.keys[i, 0], round.losses[i] = round.positions[i], round.other_positions[i]


def observe(bound: "Bound") -> None:
    bound.inventory.positions.observe(bound.round)


class Bound(Struct):
    """All that the loops need, as one argument."""

    policy: int
    round: Round
    inventory: Inventory
    by_place: bool
    """Whether the policy takes candidates. Otherwise their features go to their arms' places."""
    scales: Floats
    """For each kind of feedback, its bounds and the loss of a reward of 0."""
    doubles: int
    plain: int
    """The ids of an array of doubles, and of the tuple of a request that has only a dense context."""
    deciding: State[int] = 0
    learning: State[int] = 0
    loading: State[int] = 0
    locating: State[int] = 0
    ordering: State[int] = 0
    observing: State[int] = 0

    def load(self, space: Space, x: Floats, rest: int, t: int) -> None:
        round = self.round
        round.offered, round.is_ranked, round.count = False, False, round.all_rows
        for j in range(len(round.x)):
            round.x[j] = x[j]
        if rest != self.plain:
            call(self.loading, (self, space, rest, t))

    def ask(self, space: Space, wanted: int) -> None:
        call(self.deciding, (self.policy, space, self.round, wanted))

    def index_arms(self) -> None:
        """Turn the places of an action into its decision's indices."""
        round = self.round
        for i in range(round.size if round.offered and not self.inventory.is_open else 0):
            round.arms[i] = round.rows[round.arms[i]]

    def rank(self, space: Space) -> None:
        """Choose, and sort the action's places into the order to show."""
        round = self.round
        self.ask(space, RANKING)
        for i in range(round.size):  # Ties fall by a hash of the stream, which a simulation need not move.
            index = round.arms[i] if self.inventory.is_open else round.row(round.arms[i])
            round.keys[i, 0], round.keys[i, 1] = round.out[i], -round.probabilities[i]
            round.keys[i, 2] = scramble(round.stream[1] + np.uint64(index)) >> np.uint64(11)
        if round.shows_order:
            for i in range(round.size):
                round.keys[i, 0] = round.arms[i]
        elif round.orders:
            call(self.ordering, (self,))
        sort_arms(round, round.size)

    def write(self, space: Space, row: Floats, count: int) -> None:
        """Turn the ranked places into indices, and write their decision."""
        round, m = self.round, space.slots
        self.index_arms()
        row[SIZE], row[UNSEEN], row[FEEDBACK_COUNT] = round.size, 0, count
        row[ORDER_SHARE] = round.order_share if round.shows_order else -round.order_share
        for i in range(round.size):
            row[start_of(INDEX, m) + i], row[start_of(POSITION, m) + i] = round.arms[i], i
            row[start_of(CHANCE, m) + i] = round.probabilities[i]
            other_position = i if round.shows_order else round.losses[i]
            row[start_of(MEAN_LOSS, m) + i] = other_position if round.orders else round.keys[i, 0]
        copy(round.disagreement[: round.size + 1], row[start_of(DISAGREEMENT, m) :])
        copy(round.x, row[start_of(CONTEXT, m) :])

    def locate(self, space: Space, rest: int, t: int) -> None:
        """From those indices, in any order, find the places and the rows."""
        round = self.round
        in_index_order(round)
        for i in range(round.size):
            round.places[i] = round.arms[i]
        if round.offered:
            call(self.locating, (self, space, rest, t))

    def reset(self, space: Space, row: int) -> None:
        self.inventory.reset(row)
        call(self.learning, (self.policy, space, self.round, row))

    def teach(self, space: Space) -> None:
        """A process that only updates also moves the stream, so each file that it saves draws differently."""
        round = self.round
        if round.size or not space.fixed_size:  # Elsewhere, playing nothing is a choice and a round.
            if len(self.inventory.usual_features):
                self.inventory.screen.watch(round)
            call(self.learning, (self.policy, space, round, _NO_ROW))
            self.inventory.record(round)
            jump(round.stream, round.update_stream)
            round.updates += 1


@inline
def _run(rest: int, starts: int, t: int, like: Indices) -> tuple[int, int]:
    """Where the words or the candidates of the t-th request begin and end, or -1 twice."""
    marks = vector_at(item_of(rest, starts), like)
    t = min(t, len(marks) - 2)
    return (marks[t], marks[t + 1]) if len(marks) else (-1, -1)


def load(bound: Bound, space: Space, rest: int, t: int) -> None:
    round, inventory, words = bound.round, bound.inventory, bound.round.words
    first, last = _run(rest, WORD_STARTS, t, round.arms)
    places, values = vector_at(item_of(rest, WORDS), round.arms), vector_at(item_of(rest, VALUES), round.x)
    words.size = last - first
    for i in range(words.size):
        words.indices[i], words.values[i] = places[first + i], values[first + i]
    first, last = _run(rest, STARTS, t, round.arms)
    round.used_rows = inventory.directory.used
    if first >= 0:
        keys, q = vector_at(item_of(rest, KEYS), round.arms)[first:last], len(inventory.usual_features)
        features = vector_at(item_of(rest, FEATURES), round.x)[first * q :]
        if len(keys) > len(round.rows):
            raise ValueError("a request has more candidates than there are arms")
        if inventory.is_open:
            inventory.directory.find_all(keys, round.rows)
        for i in range(0 if inventory.is_open else len(keys)):
            if not 0 <= keys[i] < round.all_rows:
                raise ValueError("a candidate is none of the arms")
            round.rows[i] = keys[i]
        if bound.by_place:
            round.offered, round.count = True, len(keys)
            round.is_ranked = len(vector_at(item_of(rest, RANKED), round.arms)) > 0 and len(keys) > 0
            space.offer(round.rows[: len(keys)])
        for k in range(0 if bound.by_place or not q else round.count):
            fill(round.features[k], 0.0)
        is_whole = bound.by_place and q == round.features.shape[1]
        copy(features[: len(keys) * q * is_whole], round.flat_features)
        for i in range(0 if is_whole else len(keys)):
            for j in range(q):
                round.features[i if bound.by_place else keys[i], j] = features[i * q + j]
        if q and round.count:
            inventory.screen.clean(round, inventory.usual_features)
    if len(inventory.centre):
        inventory.write_inner_products(round)


def locate(bound: Bound, space: Space, rest: int, t: int) -> None:
    round, directory = bound.round, bound.inventory.directory
    if not bound.inventory.is_open:
        for i in range(round.size):
            round.places[i] = 0
            for place in range(round.count):
                round.places[i] = place if round.rows[place] == round.arms[i] else round.places[i]
        return
    keys = vector_at(item_of(rest, KEYS), round.arms)[_run(rest, STARTS, t, round.arms)[0] :]
    for i in range(round.size):
        round.arms[i] = keys[round.places[i]]
    enlist(bound, space, round.arms[: round.size], True)
    for i in range(round.size):
        round.rows[round.places[i]] = round.arms[i]
    round.used_rows = directory.used


@kernel
def enlist(bound: Bound, space: Space, keys: Indices, spares: bool) -> None:
    """Turn the keys into rows. Known items count as used first, so that none makes way for another.
    If it `spares` them, items that have features make way last."""
    directory = bound.inventory.directory
    for key in keys:
        row = directory.row_of(key)
        if row:
            directory.touch(row)
    for i in range(len(keys)):
        row = directory.row_of(keys[i])
        if not row:
            if spares:
                bound.inventory.spare_described(len(keys))
            row = directory.admit(keys[i])
            bound.reset(space, row)
        keys[i] = row


def enlist_all(bound: Bound, space: Space, keys: Indices) -> None:
    enlist(bound, space, keys, False)


def reset_all(bound: Bound, space: Space, rows: Indices) -> None:
    for row in rows:
        bound.reset(space, row)


def choose(bound: Bound, space: Space, given: Any, rest: Any, out: Any, chosen: Any, count: int) -> int:
    """Write a row of `out` and m `chosen` indices for each request. Return the size of the last action, or
    -1 if the dense contexts are not usable."""
    round, m, dim = bound.round, space.slots, len(bound.round.x)
    if not is_vector(address_of(given), bound.doubles):
        return -1
    xs, rows = vector_at(address_of(given), round.x), vector_at(address_of(out), round.x)
    arms, width = vector_at(address_of(chosen), round.arms), start_of(CONTEXT, m) + dim
    if len(xs) * m != len(arms) * dim or not within(xs, -MAX_FEATURE, MAX_FEATURE):
        return -1
    for t in range(len(arms) // m):
        bound.load(space, xs[t * dim :], address_of(rest), t)
        bound.rank(space)
        bound.write(space, rows[t * width :], count)
        for i in range(round.size):
            arms[t * m + i] = round.arms[i]
    return round.size


def absorb(bound: Bound, space: Space, decided: Any, rest: Any, given: Any, kind: int, earliest: int) -> bool:
    """Learn from rows of decisions. Return False, and learn nothing, unless the feedback fits them and its
    scale, and none was made before the `earliest` count of feedback."""
    round, m = bound.round, space.slots
    if not is_vector(address_of(given), bound.doubles) or not is_vector(address_of(decided), bound.doubles):
        return False
    rows, feedback = vector_at(address_of(decided), round.x), vector_at(address_of(given), round.x)
    width, used = start_of(CONTEXT, m) + len(round.x), 0
    for t in range(len(rows) // width):
        row, limit = rows[t * width :], round.all_rows
        if bound.inventory.is_open:
            first, last = _run(address_of(rest), STARTS, t, round.arms)
            limit = last - first
        if not 0.0 <= row[SIZE] <= row[SIZE] + row[UNSEEN] <= m or row[FEEDBACK_COUNT] < earliest:
            return False
        if not within(row[start_of(INDEX, m) :][: int(row[SIZE] + row[UNSEEN])], 0.0, limit - 1.0):
            return False
        used += int(row[SIZE])
    if used != len(feedback) or not within(feedback, bound.scales[kind, 0], bound.scales[kind, 1]):
        return False
    for t in range(len(rows) // width):
        feedback = feedback[learn_row(bound, space, rows[t * width :], address_of(rest), t, feedback, kind) :]
    return True


@inline
def learn_row(bound: Bound, space: Space, row: Floats, rest: int, t: int, feedback: Floats, kind: int) -> int:
    """Return how much of the feedback was its own."""
    bound.load(space, row[start_of(CONTEXT, space.slots) :], rest, t)
    return learn_loaded(bound, space, row, rest, t, feedback, kind)


@kernel
def learn_loaded(
    bound: Bound, space: Space, row: Floats, rest: int, t: int, feedback: Floats, kind: int
) -> int:
    round, m, size = bound.round, space.slots, int(row[SIZE])
    round.size, round.unseen, round.logged = size, int(row[UNSEEN]), kind == LOGGED
    round.feedback_count = row[FEEDBACK_COUNT]
    round.order_share, round.shows_order = abs(row[ORDER_SHARE]), row[ORDER_SHARE] > 0.0
    for i in range(size + round.unseen):
        round.arms[i], round.probabilities[i] = int(row[start_of(INDEX, m) + i]), row[start_of(CHANCE, m) + i]
        loss = feedback[i] if i < size else 0.0
        round.losses[i] = bound.scales[kind, 2] - loss if kind == REWARDS and i < size else loss
        position, other = row[start_of(POSITION, m) + i], row[start_of(MEAN_LOSS, m) + i]
        round.exposures[i], round.weights[i] = (position, other) if kind == LOGGED else (1.0, 1.0)
        if round.orders:
            round.positions[i], round.other_positions[i] = int(position), int(other)
    copy(row[start_of(DISAGREEMENT, m) :][: size + 1], round.disagreement)
    if round.orders and size and kind != LOGGED:
        call(bound.observing, (bound,))
    bound.locate(space, rest, t)
    bound.teach(space)
    return size


def survey(
    bound: Bound, space: Space, xs: Floats, rest: Any, wanted: int, out: Floats, rows: Floats, losses: Floats
) -> None:
    """Write a number for each candidate of each request. An action is 1 for its arms, and a ranking is 1
    more than their positions. If there are `rows` of a log, learn each after its request."""
    round = bound.round
    for t in range(len(out)):
        bound.load(space, xs[t * len(round.x) :], address_of(rest), t)
        bound.rank(space) if wanted == RANKING else bound.ask(space, wanted)
        if wanted <= RANKING:
            for i in range(round.size):
                out[t, round.arms[i]] = 1.0 + i * wanted
        else:
            copy(round.out[: round.count], out[t])
        if len(rows):
            losses = losses[learn_row(bound, space, rows[t], address_of(rest), t, losses, LOGGED) :]


def play(
    bound: Bound, space: Space, xs: Floats, rest: Any, by_place: bool, losses: Floats, chosen: Indices
) -> int:
    """`losses` and `chosen` go by place or by arm. Return the first round with a loss out of range, or -1."""
    round, low, high = bound.round, bound.scales[LOSSES, 0], bound.scales[LOSSES, 1]
    round.unseen, round.logged, round.feedback_count = 0, False, -1.0
    fill(round.weights, 1.0)
    fill(round.exposures, 1.0)
    for t in range(len(losses)):
        bound.load(space, xs[t * len(round.x) :], address_of(rest), t)
        bound.ask(space, ACTION)
        bound.index_arms()
        bound.locate(space, address_of(rest), t)
        for i in range(round.size):
            chosen[t, i] = column = round.places[i] if by_place else round.arms[i]
            round.losses[i] = losses[t, column]
            if not low <= round.losses[i] <= high:
                return t
        bound.teach(space)
    return -1
