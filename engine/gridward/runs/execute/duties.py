"""What `secure` asks of the dispatch itself, which grows as its answers are assessed."""

from collections.abc import Iterable

from gridward.security.finding import Finding

_MOST_PAIRS_SECURED = 2000  # the worst, added to phase I's outages each time
_PAIR_PASSES = 3
_TRUSTING_PASSES, _PASSES_WITH_REMEDIES = 3, 5


class Duties:
    """The dispatch secures the outages at `positions`, but leaves those `remedied` to remedies.

    At first these are all the single outages, and all are left to remedies if there are any. The
    insecure pairs then join, and an outage that no remedy clears is taken from the remedies.
    """

    def __init__(self, count: int, *, has_remedies: bool) -> None:
        self.positions = list(range(count))
        self.remedied = self.positions * has_remedies
        self._most, self._passes = _PASSES_WITH_REMEDIES if has_remedies else _PAIR_PASSES, 1

    def grow(self, findings: Iterable[Finding]) -> bool:
        """Take on what the last answer leaves insecure. Return whether another search is due."""
        insecure = sorted((f for f in findings if f.needs_remedy), key=lambda f: -f.severity)
        cleared, known = {each.position for each in insecure if each.is_cleared}, {*self.positions}
        pairs = [each.position for each in insecure if each.position not in known]
        pairs, failed = pairs[:_MOST_PAIRS_SECURED], {each.position for each in insecure} - cleared
        if self._passes == self._most or not (pairs or failed.intersection(self.remedied)):
            return False
        self._passes += 1
        self.positions = sorted([*known, *pairs])
        remedied = {*self.remedied, *cleared.intersection(pairs)} - failed
        # Each new dispatch can make other outages insecure, so the later searches trust less.
        if self._passes > _TRUSTING_PASSES:
            remedied &= cleared
        self.remedied = [] if self._passes == self._most else sorted(remedied)
        return True
