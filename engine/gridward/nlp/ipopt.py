"""Solve a program with Ipopt, from a cold start or from the solution of a similar program."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gridward.arrays import Floats
from gridward.errors import SolverError
from gridward.nlp.compiled import CompiledProgram
from gridward.nlp.program import Program
from gridward.nlp.solution import Solution, Status

_OPTIONS: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",
    "max_iter": 400,
    "bound_relax_factor": 0.0,
    "acceptable_iter": 4,
    "dual_inf_tol": 1e10,
    "compl_inf_tol": 1e10,
    "acceptable_compl_inf_tol": 1e10,
    "s_max": 1e10,  # Otherwise the third tier's multipliers would loosen the tolerance
    "min_refinement_steps": 0,
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-14,
    "warm_start_bound_frac": 1e-14,
    "warm_start_mult_bound_push": 1e-14,
    "warm_start_slack_bound_push": 1e-5,
    "warm_start_slack_bound_frac": 1e-5,
    # MUMPS's own scaling and ordering search cost more than they save on these matrices.
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 0,
    "mumps_mem_percent": 100,
    "nlp_scaling_method": "user-scaling",
}
_COLD_BARRIER = 0.1
_INFEASIBLE_ABOVE = 1e9
_STATUS: dict[int, Status] = {  # by Ipopt's return code
    0: "converged", 1: "converged", 2: "infeasible", 5: "stopped", -1: "iteration limit",
}  # fmt: skip
_CANNOT_START = (-12, -100, -101, -199)  # an invalid option, or an exception inside Ipopt


class _Interruptible(CompiledProgram):
    """This compiled program lets the caller stop Ipopt between iterations."""

    should_stop: Callable[[], bool]
    gives_up_early = gave_up = False
    iterations = 0

    def intermediate(
        self, restoring: int, iteration: int, _: float, __: float, dual: float, *___: float
    ) -> bool:
        """Say whether Ipopt should go on. Ipopt calls this method after each iteration."""
        self.iterations = iteration
        looks_infeasible = restoring or (iteration > 20 and dual > _INFEASIBLE_ABOVE)
        self.gave_up = self.gives_up_early and bool(looks_infeasible)
        return not (self.should_stop() or self.gave_up)


class Ipopt:
    """This `Solver` uses Ipopt.

    `price` is a typical marginal cost in the program, and barrier parameters are relative to it.
    With `gives_up_early`, a solve ends at the first sign that the program is infeasible.
    """

    def __init__(self, program: Program, price: float, gives_up_early: bool = False) -> None:
        self.program, self._price = program, price
        self._compiled = _Interruptible(program)
        self._compiled.gives_up_early = gives_up_early

    def solve(
        self,
        barrier: float,
        should_stop: Callable[[], bool],
        warm: Solution | None = None,
        rough: bool = False,
    ) -> Solution:
        """Solve the program with Ipopt down to this barrier parameter, from `warm` if given."""
        try:
            import cyipopt  # slow to import, and most runs never need it
        except ImportError as error:
            raise SolverError(f"Ipopt cannot start: {error}") from error

        variables, constraints = self.program.variable_blocks, self.program.constraint_blocks
        compiled = self._compiled
        compiled.refresh_costs()
        compiled.should_stop, compiled.gave_up, compiled.iterations = should_stop, False, 0
        lower, upper = variables.joined("lower"), variables.joined("upper")
        problem = cyipopt.Problem(
            variables.size, constraints.size, compiled,
            lower, upper, constraints.joined("lower"), constraints.joined("upper"),
        )  # fmt: skip
        first_barrier = max(barrier, _COLD_BARRIER if warm is None else warm.barrier)
        x, multipliers = self._starting_point(warm, first_barrier)
        options = _OPTIONS | {
            "mu_init": first_barrier,
            "mu_target": barrier,
            "tol": 10 * barrier,
            "acceptable_tol": max(20 * barrier, 1e-4),
            # The scorer charges a residual as an imbalance, so only a rough solution may keep one.
            "constr_viol_tol": 100 * barrier if rough else 1e-8,
            "acceptable_constr_viol_tol": 100 * barrier if rough else 1e-7,
        }
        for name, value in options.items():
            problem.add_option(name, value)
        problem.set_problem_scaling(1 / self._price, np.ones(variables.size), self._row_scale(x))
        with np.errstate(all="ignore"):
            x, info = problem.solve(x, **multipliers)
        problem.close()
        status, cause = _STATUS.get(info["status"], "failed"), info["status_msg"].decode()
        if info["status"] in _CANNOT_START and not compiled.iterations:
            raise SolverError(f"Ipopt cannot start: {cause}{_describe_options_file()}")
        if compiled.gave_up:
            status, cause = "infeasible", "It entered restoration, or its multipliers diverged."
        return Solution(
            variables, constraints, x.clip(lower, upper), info["mult_g"],
            info["obj_val"], barrier, compiled.iterations, status, cause, "ipopt",
        )  # fmt: skip

    def _row_scale(self, x: Floats) -> Floats:
        """Return factors that scale down each constraint whose gradient exceeds 100, as Ipopt
        would.
        """
        steepest = np.full(self.program.constraint_blocks.size, 100.0)
        rows, _ = self._compiled.jacobianstructure()
        np.maximum.at(steepest, rows, abs(self._compiled.jacobian(x)))
        scale: Floats = 100 / steepest
        return scale

    def _starting_point(
        self, warm: Solution | None, barrier: float
    ) -> tuple[Floats, dict[str, Floats]]:
        """Return the variables and the multipliers that Ipopt starts from.

        All that the program shares with `warm` is carried over, and the rest is put near the
        central path.
        """
        variables, constraints = self.program.variable_blocks, self.program.constraint_blocks
        lower, upper, x = (variables.joined(name) for name in ("lower", "upper", "start"))
        # On the central path, each distance from a bound times its multiplier has this value.
        product = barrier * self._price
        room = np.minimum((upper - lower) / 8, np.sqrt(barrier) / 10)
        slope = np.maximum(self._compiled.gradient(x), 1e-12)
        x = x.clip(lower + np.minimum(room, product / slope), upper - room)
        if warm is not None:
            x = variables.carried(x, warm.variable_blocks, warm.x)
            margin = np.minimum(room, barrier / 100)
            x = np.where((x <= lower) | (x >= upper), x.clip(lower + margin, upper - margin), x)
        at_lower, at_upper = (product / np.maximum(gap, 1e-14) for gap in (x - lower, upper - x))

        slack = constraints.joined("upper") - self._compiled.constraints(x)
        inequality = constraints.joined("lower") < constraints.joined("upper")
        lagrange = inequality * product / np.maximum(abs(slack), np.sqrt(barrier))
        if warm is not None:
            lagrange = constraints.carried(lagrange, warm.constraint_blocks, warm.multipliers)
        return x, {"lagrange": lagrange, "zl": at_lower, "zu": at_upper}


def _describe_options_file() -> str:
    """Describe the options in the working folder's ipopt.opt, or return "" if there is no such
    file.

    Ipopt reads that file, but its own error message names no option.
    """
    file = Path("ipopt.opt").absolute()
    if not file.is_file():
        return ""
    lines = (
        line.partition("#")[0].strip() for line in file.read_text(errors="replace").split("\n")
    )
    return f" {file} sets: {'; '.join(filter(None, lines))}"
