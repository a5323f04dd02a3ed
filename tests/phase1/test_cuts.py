from dataclasses import replace

import numpy as np
import pytest

from gridward.network import Contingency
from gridward.phase1.bundle.cut_model import cut_model, total_cost
from gridward.phase1.cuts.piecewise import compressed, tiered
from gridward.phase1.options import Options
from gridward.phase1.ranking import ranking, severity
from gridward.phase1.screening import History, Screener
from gridward.powerflow.flow import BaseFlow, OutageFlow
from gridward.powerflow.limits import FLOW, kind_and_element
from gridward.recourse import Responder, fallback
from gridward.rules import Rules
from gridward.scoring import price
from solved_cases import sample, unsecured


def test_severity_is_the_penalty_of_not_responding():
    case, base = sample("tiny"), unsecured("tiny")
    unanswered = [fallback(case.network, base, lost).score.penalty for lost in case.contingencies]
    assert severity(case.network, base, case.contingencies) == pytest.approx(unanswered, rel=1e-6)
    ranked = np.array(unanswered)[ranking(case.network, base, case.contingencies)]
    assert (np.diff(ranked) <= 1).all()


def test_compressed_costs_keep_their_value_and_slope_at_zero():
    random = np.random.default_rng(0)
    at, rise = random.normal(0, 20, 500), random.random(500)
    pieces = compressed(at, rise)
    assert len(pieces.at) <= 10
    assert pieces(0) == pytest.approx(rise @ np.maximum(-at, 0))
    assert pieces.slope == pytest.approx(rise[at <= 0].sum())


@pytest.mark.parametrize("excess", [-3.0, 1.0, 20.0, 70.0])
def test_tiered_costs_are_the_penalty(excess):
    network = sample("tiny").network
    assert 1000 * tiered(network, np.array([excess]))(0) == pytest.approx(
        price(np.array([max(excess, 0)]) / network.base_mva, network)[0]
    )


@pytest.fixture(scope="module")
def screened():
    case = sample("goc500")
    screener = Screener(case, unsecured("goc500"), Options())
    return screener, {
        k: screener.screen(k, History()) for k in range(0, len(case.contingencies), 3)
    }


def test_screening_estimates_what_phase_two_pays(screened):
    screener, found = screened
    responder = Responder(screener.case.network, screener.base)
    paid = sum(
        responder.respond(screener.case.contingencies[k], each.history.actions).score.penalty
        for k, each in found.items()
    )
    assert (
        0.9 * sum(each.penalty for each in found.values())
        <= paid
        <= sum(each.penalty for each in found.values()) + 50
    )


def test_aggregated_cuts_cost_what_their_contingencies_do(screened):
    screener, found = screened
    cuts = cut_model(screener.case.network, screener.features, screener.base, found, Options())
    assert len(cuts) < sum(len(each.cuts) + len(each.unaffected) for each in found.values())
    modelled = 1000 * total_cost(cuts, screener.features.of(screener.base))
    assert modelled == pytest.approx(sum(each.penalty for each in found.values()), rel=0.25)


def test_cuts_predict_the_flows_after_an_outage_at_another_base_case(screened):
    screener, found = screened
    network, base = screener.case.network, screener.base
    units, random = network.generators, np.random.default_rng(0)
    moved = replace(
        base, p=(base.p + random.normal(0, 0.05, len(base.p))).clip(units.p_min, units.p_max)
    )
    everyone = replace(network, rules=Rules(response="system"))
    balancing = OutageFlow(BaseFlow(everyone, moved), Contingency(""))
    other = balancing.state(balancing.solve(balancing.start(), 1e-9))

    def excess(state, k, branch):
        flow = OutageFlow(BaseFlow(network, state), screener.case.contingencies[k])
        return flow.solve(flow.start(), 1e-9).excess[:, branch].max() * network.base_mva

    predicted, actual = [], []
    for k, each in found.items():
        for cut in each.cuts[:1]:
            kind, branch = kind_and_element(cut.limit)
            if kind == FLOW and screener.case.contingencies[k].branches:
                predicted.append(cut.change(screener.features.of(other)))
                actual.append(excess(other, k, branch) - excess(base, k, branch))
    assert len(actual) >= 10
    assert np.linalg.norm(np.subtract(predicted, actual)) < 0.1 * np.linalg.norm(actual)
