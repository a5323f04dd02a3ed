from dataclasses import replace

import numpy as np
import pytest

from gridward.formats import read_case
from gridward.network import Contingency
from gridward.phase2.fallbacks import Fallbacks
from gridward.phase2.outcome import ITEMISED
from gridward.recourse.response import fallback
from gridward.runs.samples import samples


def stressed(case, stray):
    """A base case with imbalances and overloads, and units `stray` outside their bounds."""
    random, network = np.random.default_rng(0), case.network
    state = case.dispatch.within_bounds(network)
    theta = state.theta + random.normal(0, 0.05, len(state.theta))
    p = np.where(np.arange(len(state.p)) % 2, state.p, network.generators.p_max + stray)
    return replace(state, theta=theta, p=p * network.generators.on)


@pytest.mark.parametrize("stray", [0, 5e-5])
@pytest.mark.parametrize("sample", ["tiny", "goc500"])
def test_all_at_once_equals_the_scorer_one_by_one(sample, stray):
    case = read_case(samples()[sample])
    several = Contingency("several", generators=(0, 2), branches=(0, 1, 4))
    case = replace(case, contingencies=(*case.contingencies[::7], several))
    base = stressed(case, stray)
    fallbacks = Fallbacks(case, base)
    for position, lost in enumerate(case.contingencies):
        expected, charges = fallback(case.network, base, lost), fallbacks.outcome(position).charges
        assert charges.by_kind == pytest.approx(expected.score.by_kind, rel=1e-11, abs=1e-5)
        assert charges.hard_violation >= expected.score.hard_violation
        costliest = expected.score.violations(case.network)[: ITEMISED // 2]
        assert [v[:2] for v in charges.violations[: len(costliest)]] == [v[:2] for v in costliest]
        for name, values in vars(expected.state).items():
            np.testing.assert_array_equal(getattr(fallbacks.state(position), name), values)


def test_a_case_may_have_no_contingencies():
    case = replace(read_case(samples()["tiny"]), contingencies=())
    assert len(Fallbacks(case, case.dispatch).penalty) == 0
