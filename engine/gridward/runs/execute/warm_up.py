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


if __name__ == "__main__":
    compile_all_kernels()
