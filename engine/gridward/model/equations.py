"""Each nonlinear equation is stated once here, for a single element, over Pyomo symbols.

Positional arguments are variables and keyword arguments are data. Each function returns one
expression for each constraint that the element enters.
"""

from gridward.nlp.kernels import Symbol, Terms
from gridward.nlp.symbols import cos, exp, log, sin, sqrt


def positive_part(x: Symbol) -> Symbol:
    return (x + abs(x)) / 2


def voltage_product(v_i: Symbol, v_j: Symbol, theta_i: Symbol, theta_j: Symbol) -> Terms:
    """Return the real and imaginary parts of V_i conj(V_j)."""
    size, angle = v_i * v_j, theta_i - theta_j
    return size * cos(angle), size * sin(angle)


def end_flow(
    v_i: Symbol, real: Symbol, imag: Symbol, g_ii: Symbol, b_ii: Symbol, g_ij: Symbol, b_ij: Symbol
) -> Terms:
    """Return P and Q entering a branch at end i: conj(y_ii) v_i**2 + conj(y_ij) V_i conj(V_j)."""
    square = v_i * v_i
    return g_ii * square + g_ij * real + b_ij * imag, g_ij * imag - b_ij * real - b_ii * square


def branch_flows(
    v_o: Symbol, v_e: Symbol, theta_o: Symbol, theta_e: Symbol, *,
    g_oo: Symbol, b_oo: Symbol, g_oe: Symbol, b_oe: Symbol,
    g_eo: Symbol, b_eo: Symbol, g_ee: Symbol, b_ee: Symbol,
) -> Terms:  # fmt: skip
    """Return P and Q entering a branch at its origin, and then P and Q entering at its end."""
    real, imag = voltage_product(v_o, v_e, theta_o, theta_e)
    return (
        *end_flow(v_o, real, imag, g_oo, b_oo, g_oe, b_oe),
        *end_flow(v_e, real, -imag, g_ee, b_ee, g_eo, b_eo),
    )


def apparent_flow(
    v_i: Symbol, v_j: Symbol, theta_i: Symbol, theta_j: Symbol, *,
    g_ii: Symbol, b_ii: Symbol, g_ij: Symbol, b_ij: Symbol, knee: Symbol,
) -> Terms:  # fmt: skip
    """Return the apparent power |S| at end i of a branch, rounded to a parabola below `knee`.

    Without the rounding |S| is a cone, on which Ipopt stalls.
    """
    real, imag = voltage_product(v_i, v_j, theta_i, theta_j)
    p, q = end_flow(v_i, real, imag, g_ii, b_ii, g_ij, b_ij)
    return (_rounded_magnitude(p, q, knee),)


def _rounded_magnitude(p: Symbol, q: Symbol, knee: Symbol) -> Symbol:
    """Return sqrt(p**2 + q**2), rounded to a parabola below `knee` so that it is smooth at 0."""
    square = p * p + q * q
    at_least_knee = knee * knee + positive_part(square - knee * knee)
    return (square + at_least_knee) / (2 * sqrt(at_least_knee))


def tapped_flows(
    v_o: Symbol, v_e: Symbol, theta_o: Symbol, theta_e: Symbol, ratio: Symbol, shift: Symbol, *,
    g: Symbol, b: Symbol, g_o: Symbol, b_o: Symbol, g_e: Symbol, b_e: Symbol,
) -> Terms:  # fmt: skip
    """Return P and Q entering a branch with a variable tap, at its origin and then at its end.

    The tap comes before the series admittance, and there is a shunt at each bus.
    """
    inner = v_o / ratio
    real, imag = voltage_product(inner, v_e, theta_o - shift, theta_e)
    p, q = end_flow(inner, real, imag, g, b, -g, -b)
    at_end = end_flow(v_e, real, -imag, g + g_e, b + b_e, -g, -b)
    return p + g_o * (v_o * v_o), q - b_o * (v_o * v_o), *at_end


def tapped_apparent_flows(
    v_o: Symbol, v_e: Symbol, theta_o: Symbol, theta_e: Symbol, ratio: Symbol, shift: Symbol, *,
    g: Symbol, b: Symbol, g_o: Symbol, b_o: Symbol, g_e: Symbol, b_e: Symbol, knee: Symbol,
) -> Terms:  # fmt: skip
    """Return the apparent power at both ends of a branch with a variable tap, smoothed near 0."""
    p_o, q_o, p_e, q_e = tapped_flows(
        v_o, v_e, theta_o, theta_e, ratio, shift, g=g, b=b, g_o=g_o, b_o=b_o, g_e=g_e, b_e=b_e
    )
    return _rounded_magnitude(p_o, q_o, knee), _rounded_magnitude(p_e, q_e, knee)


def fixed_shunt(v: Symbol, *, g: Symbol, b: Symbol) -> Terms:
    """Return P and Q drawn by a fixed admittance."""
    return g * (v * v), -b * (v * v)


def switched_shunt(v: Symbol, b: Symbol) -> Terms:
    """Return Q drawn by an adjustable susceptance."""
    return (-b * (v * v),)


def softplus(x: Symbol, epsilon: Symbol) -> Symbol:
    """Return epsilon ln(1 + exp(x / epsilon)), a smooth max(x, 0), without overflow."""
    return positive_part(x) + epsilon * log(1 + exp(-abs(x) / epsilon))


def smoothed_output(
    p0: Symbol, delta: Symbol, *, alpha: Symbol, p_min: Symbol, p_max: Symbol, epsilon: Symbol
) -> Terms:
    """Return a unit's post-outage output, clip(p0 + alpha delta, p_min, p_max), made smooth.

    The smoothing changes the output by at most epsilon ln 2.
    """
    capped = p_max - softplus(p_max - p0 - alpha * delta, epsilon)
    return (p_min + softplus(capped - p_min, epsilon),)


def shared_output(
    level: Symbol, *, share: Symbol, q_min: Symbol, q_max: Symbol, epsilon: Symbol
) -> Terms:
    """Return a plant's reactive output when it holds a bus's voltage together with other plants.

    The output is a smoothed clip(share * level, q_min, q_max).
    """
    return smoothed_output(0, level, alpha=share, p_min=q_min, p_max=q_max, epsilon=epsilon)


def smoothed_switch(
    shift: Symbol, q: Symbol, *, limit: Symbol, side: Symbol, epsilon: Symbol
) -> Terms:
    """Return a smooth lower bound on min(voltage shift, distance of q from its limit).

    Both are in units of epsilon, and `side` is +1 for q_max and -1 for q_min. Bounding the result
    by ln 2 relaxes the rule that the voltage shifts only once q is at a limit.
    """
    return (shift - softplus(shift - side * (limit - q) / epsilon, 1),)
