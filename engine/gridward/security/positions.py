"""One numbering covers a study's states: the base case, the outages, and then their pairs."""

from collections.abc import Sequence

from gridward.errors import GridwardError
from gridward.network import Contingency
from gridward.network.actions import BASE_LABEL
from gridward.security.finding import BASE

MOST_PAIRS = 50_000_000


def pair_position(count: int, first: int, second: int) -> int:
    """Return the position of a pair of outages among the states of a study of `count` outages."""
    return count * (first + 1) + second


def outage_at(outages: Sequence[Contingency], position: int) -> Contingency:
    """Return the contingency at a position: the base case, a single outage or a pair."""
    if position == BASE:
        return Contingency(BASE_LABEL)
    first, second = divmod(position, len(outages))
    return paired(outages[first - 1], outages[second]) if first else outages[second]


def paired(first: Contingency, second: Contingency) -> Contingency:
    """Combine two outages into one contingency that has the actions of both."""
    actions = first.actions
    actions += (each for each in second.actions if each not in actions)
    return Contingency.of(f"{first.label} + {second.label}", actions)


def require_few_enough(count: int) -> None:
    """Raise an error if `count` outages make more pairs than can be studied."""
    if (pairs := count * (count - 1) // 2) > MOST_PAIRS:
        raise GridwardError(
            f"{count:,} outages make {pairs:,} pairs, and the limit is {MOST_PAIRS:,}: "
            "narrow them with --min-kv, --area, --kind or a CON file"
        )
