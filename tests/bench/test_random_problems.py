"""Each family of random problems is solved, and the judge sees what it is there to see."""

import dataclasses

import numpy as np
import pytest

from benchmarks import fuzz

# Seeds that show a fault which the first seeds of their family do not.
RARE = {
    "a domain beside another set": ("cones", 5156),
    "a lone cone's apex": ("cones", 857),
    "the apex of a cone beside other sets": ("cones", 2023),
    "a cone behind a matrix": ("cones", 5037),
    "cancellation that looks like float32": ("curvature", 3827),
    "the same, from a warm start": ("general", 11012),
    "a thin corner of a float32 projection": ("float32", 916),
    "float32 that is detected late": ("float32", 1485),
    "the names in a proof at a large scale": ("per-row", 2377),
    "a function far along a ray": ("scipy", 1175),
    "an unbounded function": ("scipy", 1194),
    "a very stiff function": ("scipy", 239),
    "an answer at a vertex of the bounds": ("scipy", 378),
}


@pytest.mark.parametrize("family", sorted(set(fuzz.FAMILIES) - {"general"}))
def test_the_first_seeds_of_each_family_are_solved_rightly(family):
    if family == "cvxpy":
        pytest.importorskip("cvxpy")
    verdicts = {seed: fuzz.trial(seed, family)[1] for seed in range(8)}
    assert {seed: each for seed, each in verdicts.items() if each.outcome != "right"} == {}


@pytest.mark.parametrize("name", RARE)
def test_a_rare_kind_of_problem(name):
    family, seed = RARE[name]
    verdict = fuzz.trial(seed, family)[1]
    assert (verdict.outcome, verdict.reason) == ("right", "")


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("seed", [45, 163, 1444, 2272, 6905, 9503])
def test_rounding_in_a_metrics_large_entries_excuses_no_error_in_its_small_ones(seed):
    verdict = fuzz.trial(seed, "metric")[1]
    assert (verdict.outcome, verdict.reason) == ("right", "")


def test_a_far_point_is_judged_by_the_size_of_the_set():
    case = fuzz.build(2, "far")
    (result,) = case.solve()
    size, distance = np.linalg.norm(case.answer), np.linalg.norm(case.x0 - case.answer)
    assert distance > 1e8 * size
    # A feasible point that is well within tol of the distance moved.
    spoiled = dataclasses.replace(result, x=result.x + 1e-4 * case.site.inward)
    assert fuzz.judge(case, [result]).outcome == "right"
    assert fuzz.judge(case, [spoiled]).reason.startswith("x is off")


def test_a_seed_of_the_general_family_keeps_its_problem():
    case = fuzz.build(18535)
    assert "Ball(FromDual" in str(case)
    assert np.linalg.norm(case.x0) == pytest.approx(1.5850365)


def test_a_run_counts_each_familys_seeds_up_from_the_start():
    chosen = list(fuzz.schedule(5, 10, ["far", "dense"]))
    assert chosen == [(10, "far"), (10, "dense"), (11, "far"), (11, "dense"), (12, "far")]
    assert {family for _, family in fuzz.schedule(100)} == set(fuzz.FAMILIES)
