"""Makes chosen contingencies misbehave in every process that has this folder on its PYTHONPATH.

TEST_FAULTS maps a contingency's label to a fault, which strikes when its response is sought.
It may also map "Ipopt" to n: the first worker to start its nth Ipopt solve is killed.
And it may map "failing" to a rate and a seed: that share of each solver's solves fails.
"""

import itertools
import json
import os
import random
import shutil
import signal
import sys
import time
from dataclasses import replace
from importlib.machinery import PathFinder
from pathlib import Path

FAULTS = json.loads(os.environ.get("TEST_FAULTS", "{}"))
FOLDER = Path(os.environ.get("TEST_FAULTS_FOLDER", "."))
CALLS = itertools.count()


def strike(function, label):
    with (FOLDER / "calls").open("a") as log:
        log.write(f"{function} {label} {os.getpid()}\n")
    fault = FAULTS.get(label)
    if next(CALLS) == 0 and "wait" in FAULTS.values():
        time.sleep(0.2)  # ends the first batch, so that a result is not held behind the wait
    if fault == "crash":
        os.kill(os.getpid(), signal.SIGKILL)
    while fault == "wait" and not (FOLDER / "gate").exists():
        time.sleep(0.02)
    return fault


def patch_responder(module):
    respond = module.Responder.respond

    def faulty(self, contingency, *arguments, **options):
        from gridward.scoring import score_contingency

        fault = strike("respond", contingency.label)
        response = respond(self, contingency, *arguments, **options)
        if fault != "nan":
            return response
        state = replace(response.state, v=response.state.v * float("nan"))
        score = score_contingency(self._network, self._base, contingency, state)
        return replace(response, state=state, score=score)

    module.Responder.respond = faulty


def patch_screener(module):
    screen = module.Screener.screen

    def faulty(self, position, *arguments, **options):
        if label := self.case.contingencies[position].label:  # a worker's warm-up has none
            strike("screen", label)
        return screen(self, position, *arguments, **options)

    module.Screener.screen = faulty


def patch_ipopt(module):
    solves = itertools.count(1)

    class Faulty(module.Problem):
        def solve(self, *arguments, **options):
            if next(solves) == FAULTS["Ipopt"] and not (FOLDER / "crashed").exists():
                shutil.copy(FOLDER / "run" / "events.jsonl", FOLDER / "crashed")
                os.kill(os.getpid(), signal.SIGKILL)
            return super().solve(*arguments, **options)

    module.Problem = Faulty


def patch_ipopt_to_fail(module):
    chance = random.Random(FAULTS["failing"]["seed"])

    class Failing(module.Problem):
        def solve(self, start, *arguments, **options):
            x, info = super().solve(start, *arguments, **options)
            if chance.random() >= FAULTS["failing"]["rate"]:
                return x, info
            return start, info | {"status": -2, "status_msg": b"Restoration failed."}

    module.Problem = Failing


def patch_interior_point_to_fail(module):
    chance, solve = random.Random(FAULTS["failing"]["seed"] + 1), module.InteriorPoint.solve

    def failing(self, *arguments, **options):
        solution = solve(self, *arguments, **options)
        if chance.random() >= FAULTS["failing"]["rate"] ** 0.5:  # so that Ipopt has its turn
            return solution
        return replace(solution, x=solution.x * 0.9, status="failed", cause="It was made to fail.")

    module.InteriorPoint.solve = failing


def patch_assessor(module):
    assess = module.Assessor.assess

    def faulty(self, position, lost):
        if lost.label:  # the outages of a worker's warm-up have none
            strike("assess", lost.label)
        return assess(self, position, lost)

    module.Assessor.assess = faulty


PATCHES = {
    "gridward.security.assessor": patch_assessor,
    "gridward.recourse.fast": patch_responder,
    "gridward.phase1.screening": patch_screener,
}
if "Ipopt" in FAULTS and "gridward.cluster.pool.runner" in sys.orig_argv:
    PATCHES["cyipopt"] = patch_ipopt
if "failing" in FAULTS:
    PATCHES["cyipopt"] = patch_ipopt_to_fail
    PATCHES["gridward.nlp.interior_point.solver"] = patch_interior_point_to_fail


class PatchOnImport:
    @staticmethod
    def find_spec(name, path=None, target=None):
        if name not in PATCHES:
            return None
        spec = PathFinder.find_spec(name, path)
        execute = spec.loader.exec_module

        def execute_and_patch(module):
            execute(module)
            PATCHES[name](module)

        spec.loader.exec_module = execute_and_patch
        return spec


sys.meta_path.insert(0, PatchOnImport)
