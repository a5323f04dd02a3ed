from dataclasses import replace

import numpy as np
import pytest

from gridward.network import Contingency
from gridward.powerflow.flow import BaseFlow, OutageFlow
from gridward.recourse.response import Actions
from gridward.recourse.search import Search, Termination
from gridward.recourse.start import starting_point
from solved_cases import labelled, sample, unsecured

PATIENCE = Termination(tolerance=2e-7, steps=30, gain=1e-4, saving=0.1)


class ShortSighted(OutageFlow):
    """Fails, as a large grid's power flow may, when over a fifth of the lost flow moves at once."""

    def start(self):
        (branch,), branches = self.opened, self.network.branches
        self.bus = branches.origin[branch]
        self.lost = self.slack = -branches.flows(self.base.base.voltage)[0][branch]
        return super().start()

    def solve(self, point, tolerance):
        if abs(point.slack[self.bus] - self.slack) > abs(self.lost) / 5:
            return None
        self.slack = point.slack[self.bus]
        return super().solve(point, tolerance)


class Recorded(OutageFlow):
    cheapest = np.inf

    def solve(self, point, tolerance):
        if solved := super().solve(point, tolerance):
            self.cheapest = min(self.cheapest, solved.penalty)
        return solved


def outage(kind=OutageFlow):
    case = sample("tiny")
    return kind(BaseFlow(case.network, unsecured("tiny")), labelled(case, "L_1_2_1"))


def best_actions():
    search = Search(outage(), PATIENCE)
    search.improve()
    return search.actions()


@pytest.mark.parametrize("actions", [Actions, best_actions])
def test_what_one_power_flow_cannot_reach_is_reached_in_strides(actions):
    direct, flow = starting_point(outage(), actions(), 2e-7), outage(ShortSighted)
    assert flow.solve(flow.start(), 2e-7) is None
    assert starting_point(flow, actions(), 2e-7).penalty <= direct.penalty + 0.1


def test_actions_that_have_no_power_flow_do_no_harm():
    absurd = Actions(np.array([2]), np.array([-1e7]))
    found, without = (starting_point(outage(), each, 2e-7) for each in (absurd, Actions()))
    assert found.penalty <= without.penalty


def test_a_search_ends_on_the_cheapest_power_flow_that_it_met():
    random, network = np.random.default_rng(0), sample("goc500").network
    base = BaseFlow(network, unsecured("goc500"))
    cheapest_from_the_second_start = [73, 331, 77, 578, 393, 675]
    at_random = random.choice(len(network.branches), (30, 6)).tolist()
    for branches in (cheapest_from_the_second_start, *at_random):
        flow = Recorded(base, Contingency("", branches=tuple(branches)))
        search = Search(flow, PATIENCE)
        search.improve()
        assert search.best.penalty == flow.cheapest


class AtTheNose(OutageFlow):
    """Has a power flow only as it stands."""

    def solve(self, point, tolerance):
        has_moved = point.slack.any() or (point.b != self.base.point.b).any()
        return None if has_moved else super().solve(point, tolerance)


def test_a_search_whose_steps_have_no_power_flow_has_not_settled():
    search = Search(outage(AtTheNose), PATIENCE)
    search.improve()
    assert not search.settled
    assert search.predicted == search.best.penalty > 1000


def test_a_search_ends_once_it_is_over_row_limit():
    brief, whole = (Search(outage(), replace(PATIENCE, rows=rows)) for rows in (0, np.inf))
    first = whole.best.penalty
    brief.improve()
    whole.improve()
    assert (brief.settled, whole.settled) == (False, True)
    assert whole.best.penalty < brief.best.penalty <= first
