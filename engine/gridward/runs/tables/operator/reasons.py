"""Explain in words why each violation remains, and whether `secure` has made it worse."""

from gridward.grammar import counted
from gridward.network.ids import describe
from gridward.phase1.secure.explanation import Explanation, Left
from gridward.runs.store import Assessed
from gridward.runs.tables.operator.names import limit_name
from gridward.security.finding import BASE, Finding, LimitKind, Violation

NOT_DETERMINED = "not determined"
_UNLISTED_WORSENING = 1.4  # an outage may worsen a base violation by one allowance unlisted

_Key = tuple[LimitKind, int]


class Reasons:
    """The reasons explain a secured dispatch's violations. A run of `assess` has no reasons.

    `assessed.before` has the findings of the file's dispatch, which they are compared with.
    """

    def __init__(self, assessed: Assessed) -> None:
        self._assessed, self._before = assessed, assessed.before
        self._explanation = assessed.base.explanation or Explanation()
        self._left = {
            (each.position, each.kind, each.element): each for each in self._explanation.left
        }
        self._was: dict[int, dict[_Key, Violation]] = {}

    def _violations_before(self, position: int) -> dict[_Key, Violation]:
        """Return a state's violations at the file's dispatch, by kind and element."""
        if position not in self._was:
            found = self._before.findings.get(position) if self._before else None
            self._was[position] = {each[:2]: each for each in found.violations} if found else {}
        return self._was[position]

    def _had_a_solution(self, position: int) -> bool:
        """Say whether a state had a solution at the file's dispatch."""
        found = self._before.findings.get(position) if self._before else None
        return found is not None and found.result in ("secure", "violations")

    def _is_remedied_in_time(self, position: int) -> bool:
        """Say whether a remedy clears an outage, and the outage leaves time to apply it."""
        found = self._assessed.findings.get(position)
        return (
            found is not None
            and found.is_cleared
            and not self._assessed.exceeds_short_term_limit(found)
        )

    def is_worsened(self, position: int, violation: Violation | None) -> bool:
        """Say whether the secured dispatch caused or worsened a violation.

        A `violation` of None stands for the state's lack of a solution.
        """
        if not self._had_a_solution(position) or self._is_remedied_in_time(position):
            return False
        if violation is None:
            return True
        rules, allowance = self._assessed.case.network.rules, 1.0
        was = self._violations_before(position).get(violation[:2])
        if was is None:
            was, allowance = self._violations_before(BASE).get(violation[:2]), _UNLISTED_WORSENING
        if was is None:
            return True
        if violation.is_flow:
            before = (
                was.after
                if allowance == 1 or was.quantity == violation.quantity
                else violation.before
            )
            return violation.after - before > allowance * rules.flow_worsening * violation.limit
        sign = 1 if violation.after > violation.limit else -1
        return sign * (violation.after - was.after) > allowance * rules.voltage_worsening

    def count_worsened(self, finding: Finding) -> int:
        """Count the limits that the dispatch has made worse in a state. A lost solution is 1."""
        if finding.result == "no solution":
            return self.is_worsened(finding.position, None)
        return sum(self.is_worsened(finding.position, each) for each in finding.violations)

    def forced_by(self) -> str:
        """Name the violation in the file's base case whose repair made other limits worse."""
        network, broken = self._assessed.case.network, self._violations_before(BASE)
        forcing = [each[1:3] for each in self._explanation.forcing]
        limits = [each for each in forcing if each in broken] or [*broken] or forcing
        if not limits:
            return "the units' limits in the base case"
        return f"{limit_name(network, *limits[0])} in the base case"

    def of(self, position: int, violation: Violation | None) -> str:
        """Say why a violation remains, or, given None, why an outage still has no solution."""
        base = self._assessed.base
        if not base.ending:
            return ""
        if self.is_worsened(position, violation):
            return f"conflicts with {self.forced_by()}"
        if position == BASE:
            return self._reason_in_base_case()
        key: _Key = violation[:2] if violation else ("no solution", position)
        left = self._left.get((position, *key)) or self._left.get((None, *key))
        if left is None and (found := self._assessed.findings.get(position)) and found.is_cleared:
            return "a remedy clears it"
        if left is None and violation and key in self._violations_in_base():
            return self._reason_in_base_case()
        return self._describe_reason(left) if left else NOT_DETERMINED

    def _violations_in_base(self) -> set[_Key]:
        found = self._assessed.findings.get(BASE)
        return {each[:2] for each in found.violations} if found else set()

    def _reason_in_base_case(self) -> str:
        """Say why a violation remains in the secured base case."""
        if not self._assessed.base.ended_by_itself:
            return NOT_DETERMINED
        if (most := self._assessed.case.network.rules.max_moves) is not None:
            return f"conflicts with the limit of {counted(most, 'move')}"
        return "beyond any dispatch"

    def _describe_reason(self, left: Left) -> str:
        """Put phase I's reason for leaving a violation into words, with its conflict or price."""
        network = self._assessed.case.network
        if left.rival:
            position, kind, element = left.rival
            lost = describe(network, self._assessed.outage(position), as_owner=True)
            state = "in the base case" if position == BASE else f"after the loss of {lost}"
            others = f", and {counted(left.other_rivals, 'other limit')}" * bool(left.other_rivals)
            return f"conflicts with {limit_name(network, kind, element)} {state}{others}"
        if left.price is None:
            return left.reason
        rules = network.rules
        is_money = rules.offers or (rules.objective != "redispatch" and network.costs is not None)
        price = f"{left.price:z,.0f} $/h" if is_money else f"{left.price:z,.0f} MW of redispatch"
        moves = f" and {counted(left.moves or 0, 'move')}" * ((left.moves or 0) > 0)
        return f"{left.reason}: it takes {price}{moves} more"
