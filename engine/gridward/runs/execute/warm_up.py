"""Load the kernels ahead of the work that is timed, and compile them after an installation."""

from dataclasses import replace


def load_screening() -> None:
    """Load what a worker needs for the competition's problem."""
    from gridward.phase1.warm_up import compile_screening

    compile_screening()


def load_assessment() -> None:
    """Load what a worker needs under the operator's rules, by assessing a bundled sample."""
    from gridward.formats import read_case
    from gridward.rules import OPERATOR
    from gridward.runs.samples import samples
    from gridward.security.assessor import Assessor
    from gridward.security.base_case import solve_stated_base

    case = read_case(samples()["ridge"], operator=True).under(OPERATOR)
    base = solve_stated_base(case).state
    assert base
    assessor = Assessor(case.network, base)
    assessor.assess_together(range(len(case.contingencies)), case.contingencies)
    for position, outage in enumerate(case.contingencies):
        assessor.assess(position, replace(outage, label=""))


def compile_all_kernels() -> None:
    from gridward.phase1 import compile_kernels

    compile_kernels()
    load_assessment()


def _compile_on_two_cores() -> None:
    """Compile the nonlinear solver, which shares no kernel with the rest, in a second process."""
    from concurrent.futures import ProcessPoolExecutor

    from gridward.nlp.interior_point.warm_up import compile_kernels

    with ProcessPoolExecutor(1) as second_process:
        solver = second_process.submit(compile_kernels)
        load_screening()
        load_assessment()
        solver.result()


if __name__ == "__main__":
    _compile_on_two_cores()
