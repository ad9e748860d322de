"""Problems built from their answers: all are solved, and in few passes."""

import dataclasses

import numpy as np
import pytest
from core_tools import PROBED, Counted, assert_solves

import nearpoint as npt
from benchmarks import fuzz, problems

SEEDS_OF_A_KIND = 30
FEWER_SEEDS = {"method": 8, "large": 12, "mixed": 15}  # the slow kinds


@pytest.mark.parametrize("kind", fuzz.KINDS)
def test_random_problems_are_solved_rightly(kind):
    faults = []
    for seed in fuzz.seeds(FEWER_SEEDS.get(kind, SEEDS_OF_A_KIND), kinds=[kind]):
        case, verdict = fuzz.trial(seed)
        if verdict.outcome != "right":
            faults.append(f"seed {seed}: {verdict.outcome}, {verdict.reason} | {case}")
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize("kind", ["quadratic", "smooth", "set", "metric", "scale"])
def test_the_judge_of_random_problems_rejects_spoiled_results(kind):
    for seed in fuzz.seeds(5, kinds=[kind]):
        case = fuzz.build(seed)
        (result,) = case.solve()
        if not result.objective:
            continue
        spoiled = [
            {"x": result.x + 0.1 * (case.x0 - result.x)},
            {"x": result.x - 0.1 * (case.x0 - result.x)},
            {"lower_bound": 1.001 * result.objective},
            {"status": npt.Status.INFEASIBLE},
        ]
        for change in spoiled:
            assert fuzz.judge(case, [dataclasses.replace(result, **change)]).outcome == "wrong"


@pytest.mark.parametrize("family", problems.FAMILIES)
@pytest.mark.parametrize("form", ["dense", "operator", "sparse", "lowrank"])
@pytest.mark.parametrize("n", [40, PROBED])
def test_each_family_in_each_form(n, form, family):
    problem = problems.planted(n, 3, family, form=form, slack=1)
    result = assert_solves(problem)
    assert result.multipliers == pytest.approx(problem.multipliers, rel=1e-5, abs=1e-9)
    assert problem.objective * (1 - 1e-6) <= result.lower_bound <= problem.objective * (1 + 1e-12)


@pytest.mark.parametrize("m", [10, 50])
@pytest.mark.parametrize("box", [False, True])
@pytest.mark.parametrize(("n", "form"), [(120, "dense"), (1000, "sparse"), (PROBED, "operator")])
def test_many_ellipsoids(n, form, box, m):
    assert_solves(problems.planted(n, m, "medium", form=form, slack=m // 3, box=box))


@pytest.mark.parametrize("m", [10, 50])
@pytest.mark.parametrize("box", [False, True])
def test_many_smooth_constraints(box, m):
    assert_solves(problems.planted_smooth(300, m, slack=m // 3, box=box))


@pytest.mark.parametrize("m", [1, 2, 3])
@pytest.mark.parametrize("family", ["easy", "medium", "hard"])
def test_quadratics_take_little_more_than_the_floor(family, m):
    problem = problems.planted(2000, m, family, form="operator")
    floor = problems.cg_floor(problem)
    for term in problem.terms:
        term.matrix = Counted(term.matrix)
    result = assert_solves(problem)
    products = max(term.matrix.products for term in problem.terms)
    assert products <= 1.5 * floor + 8
    assert result.passes == pytest.approx(products, abs=1)


@pytest.mark.parametrize(
    "make",
    [
        lambda: problems.planted_smooth(2000, 1, "easy"),
        lambda: problems.planted_smooth(2000, 3, "medium"),
        lambda: problems.planted_smooth(2000, 2, "hard"),
        lambda: problems.planted_losses(300, ("logsumexp",)),
        lambda: problems.planted_losses(300, ("logistic",), scale=10),
        lambda: problems.planted_losses(300, ("logsumexp", "logistic", "ellipsoid")),
    ],
)
def test_smooth_constraints_take_little_more_than_the_floor(make):
    problem = make()
    calls = np.zeros(len(problem.terms), int)

    def counted(index):
        def evaluate(x):
            calls[index] += 1
            return problem.terms[index].evaluate(x)

        return npt.Smooth(evaluate, True)

    result = npt.project(problem.x0, [counted(index) for index in range(calls.size)])
    assert problem.error(result.x) <= 1e-7
    assert calls.max() <= 2 * problems.lbfgs_floor(problem) + 10
    assert result.passes == pytest.approx(calls.max(), abs=1)


@pytest.mark.parametrize("form", ["dense", "sparse", "lowrank"])
def test_a_stiff_problem_is_factorised_rather_than_iterated(form):
    problem = problems.planted(800, 2, (1e8, 1e6), form=form)
    assert assert_solves(problem).passes <= problems.cg_floor(problem) / 10


@pytest.mark.parametrize("stiffness", [1e4, 1e8])
@pytest.mark.parametrize("name", ["bcsstk14", "bcsstk27", "1138_bus"])
def test_stiff_engineering_matrices(name, stiffness):
    assert_solves(problems.planted_stiff(problems.data.matrix(name), stiffness))


def test_a_far_point_does_not_cycle_between_faces_of_a_box():
    free = problems.planted_stiff(problems.data.matrix("bcsstk14"), 1e8)
    bound = free.x.size**-0.5
    problem = problems.plant(free.x, free.terms, free.multipliers, (-bound, bound))
    assert assert_solves(problem).passes <= 200


def test_an_inexact_dual_gradient_does_not_exhaust_the_line_search():
    problem = problems.planted(20_000, 1, (1e2, 1e6), form="sparse", box=True)
    assert assert_solves(problem).passes <= 200


@pytest.mark.parametrize("stiffness", [1e6, 1e8, 1e10])
def test_rounding_kept_by_restarts_does_not_stall_the_subspace_method(stiffness):
    result = assert_solves(problems.planted_stiff(problems.data.matrix("bcsstk18"), stiffness))
    assert result.method == "subspace" and result.passes <= 300
