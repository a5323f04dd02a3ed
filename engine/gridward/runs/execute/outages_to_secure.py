"""Track which outages `secure` must secure by dispatch. The list grows as answers are assessed."""

from collections.abc import Iterable

from gridward.security.finding import Finding

_MOST_PAIRS_SECURED = 2000  # at most so many of the worst pairs join phase I in each pass
_PAIR_PASSES = 3
_TRUSTING_PASSES, _PASSES_WITH_REMEDIES = 3, 5


class OutagesToSecure:
    """The dispatch must secure the outages at `positions`, but may leave `remedied` to remedies.

    At first `positions` has all the single outages, and all are left to remedies if remedies are
    allowed. The insecure pairs then join, and an outage that no remedy clears leaves `remedied`.
    """

    def __init__(self, count: int, *, has_remedies: bool) -> None:
        self.positions = list(range(count))
        self.remedied = self.positions * has_remedies
        self._most, self._passes = _PASSES_WITH_REMEDIES if has_remedies else _PAIR_PASSES, 1

    def grow(self, findings: Iterable[Finding]) -> bool:
        """Add the outages that the last dispatch leaves insecure. Say whether to search again."""
        insecure = sorted((f for f in findings if f.needs_remedy), key=lambda f: -f.severity)
        cleared, known = {each.position for each in insecure if each.is_cleared}, {*self.positions}
        pairs = [each.position for each in insecure if each.position not in known]
        pairs, failed = pairs[:_MOST_PAIRS_SECURED], {each.position for each in insecure} - cleared
        if self._passes == self._most or not (pairs or failed.intersection(self.remedied)):
            return False
        self._passes += 1
        self.positions = sorted([*known, *pairs])
        remedied = {*self.remedied, *cleared.intersection(pairs)} - failed
        # Each new dispatch can make other outages insecure, so the later searches leave to
        # remedies only the outages that a remedy has just cleared.
        if self._passes > _TRUSTING_PASSES:
            remedied &= cleared
        self.remedied = [] if self._passes == self._most else sorted(remedied)
        return True
