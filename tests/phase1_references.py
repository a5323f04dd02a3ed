"""What a base case of phase I is compared with."""

import numpy as np

from gridward.model.whole import whole_problem
from gridward.nlp.ipopt import Ipopt
from gridward.recourse import Responder
from solved_cases import never


def in_one_piece(case, response):
    base = whole_problem(case, case.contingencies, response, epsilon=1e-5)
    solution = Ipopt(base.program, price=1e3).solve(1e-8, never)
    assert solution.converged
    return solution.objective


def true_objective(case, base):
    responder = Responder(case.network, base.state)
    responses = [
        responder.respond(lost, base.actions.get(k)) for k, lost in enumerate(case.contingencies)
    ]
    return (
        base.objective.cost
        + base.objective.base_penalty
        + np.mean([r.score.penalty for r in responses]) / 2
    )
