"""The error bounds behind the paper's Propositions 1 and 2, on the compiled equations."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from gridward.model import equations
from gridward.nlp.kernels import kernel

seeded = settings(derandomize=True, max_examples=200, deadline=None)
epsilons = st.sampled_from([1.0, 1e-2, 1e-4, 1e-6])
LN2, ROUNDING = np.log(2), 1e-12


def evaluate(equation, *arguments):
    compiled, inputs = kernel(equation), [np.array([float(each)]) for each in arguments]
    assert np.isfinite(compiled.jacobian(inputs)).all()
    assert np.isfinite(compiled.hessian([*inputs, np.ones(1)])).all()
    return compiled.value(inputs)[0, 0]


@seeded
@given(
    st.floats(-5, 5),
    st.floats(0, 10),
    st.floats(0, 1),
    st.floats(0, 5),
    st.floats(-50, 50),
    epsilons,
)
def test_the_smoothed_output_is_within_epsilon_ln_2(p_min, span, part, alpha, delta, epsilon):
    p0, p_max = p_min + part * span, p_min + span
    smoothed = evaluate(equations.smoothed_output, p0, delta, alpha, p_min, p_max, epsilon)
    assert abs(smoothed - np.clip(p0 + alpha * delta, p_min, p_max)) <= epsilon * LN2 + ROUNDING


def allowed(shift, distance, side, epsilon):
    q = 0.3 - side * distance
    return evaluate(equations.smoothed_switch, shift / epsilon, q, 0.3, side, epsilon) <= LN2 + 1e-9


@seeded
@given(st.floats(0, 0.2), st.floats(0, 3), st.sampled_from([1, -1]), epsilons)
def test_the_smoothed_switch_allows_all_that_the_rule_does(shift, distance, side, epsilon):
    assert allowed(shift, 0, side, epsilon)
    assert allowed(0, distance, side, epsilon)


@seeded
@given(st.floats(0, 5), st.floats(0, 5), st.sampled_from([1, -1]), epsilons)
def test_the_smoothed_switch_strays_at_most_2_epsilon_ln_2(shift, distance, side, epsilon):
    if allowed(shift * epsilon, distance * epsilon, side, epsilon):
        assert min(shift, distance) <= 2 * LN2 + 1e-6
    else:
        assert min(shift, distance) > LN2 - 1e-6
