"""Errors say what they are about in fields, and a result's message is worded from its cause."""

import dataclasses
import pickle

import numpy as np
import pytest

import nearpoint as npt
from nearpoint._api import messages
from nearpoint._errors import Fault, fault_of, input_error, prefixed, relabel

POINT = np.array([3.0, 4.0])
SECOND = "Smooth (constraint 2 of 2)"


def with_smooth(fun, grad):
    return npt.project(POINT, [npt.Halfspace([1.0, 0.0], 9.0), npt.Smooth(fun, grad)])


def limited():
    ellipsoids = [npt.Ellipsoid([1.0, 9.0]), npt.Ellipsoid([7.0, 1.0])]
    return npt.project(POINT, ellipsoids, max_passes=1, raise_on_failure=False)


# The call, the exact class of its error, and the kind, constraint, position, argument and row.
CASES = [
    (lambda: npt.project(POINT, [], tol=2), ValueError, ("value", None, None, "tol", None)),
    (lambda: npt.project(POINT, [], strict="no"), TypeError, ("type", None, None, "strict", None)),
    (lambda: npt.project([np.nan], []), ValueError, ("not_finite", None, None, "x0", None)),
    (
        lambda: npt.project(POINT, [], metric=[1.0, 0.0]),
        npt.NonConvexError,
        ("modulus", None, None, "metric", None),
    ),
    (
        lambda: npt.QuadraticObjective([[1.0, 1.0], [0.0, 1.0]], POINT),
        ValueError,
        ("asymmetric", "QuadraticObjective", None, "P", None),
    ),
    (
        lambda: with_smooth(lambda x: x @ x - 1, lambda x: 5 * x),
        ValueError,
        ("gradient", SECOND, 1, "grad", None),
    ),
    (
        lambda: with_smooth(lambda x: 99 - x @ x, lambda x: -2 * x),
        npt.NonConvexError,
        ("nonconvex", SECOND, 1, None, None),
    ),
    (
        lambda: with_smooth(lambda x: "one", lambda x: x),
        TypeError,
        ("type", SECOND, 1, "fun", None),
    ),
    (
        lambda: npt.project(POINT, [npt.Ellipsoid([1.0, 2.0])] * 2, method="bisection"),
        ValueError,
        ("method", None, None, "method", None),
    ),
    (
        lambda: npt.project(POINT, [npt.Box(0, 1), npt.Box(2, 3)]),
        npt.InfeasibleError,
        ("infeasible", None, None, None, None),
    ),
    (
        lambda: npt.Projector(npt.Box(0, 1)).batch([POINT, [np.nan, 0.0]]),
        ValueError,
        ("not_finite", None, None, None, 1),
    ),
    (
        lambda: npt.Projector(npt.Ellipsoid([1.0, 9.0]), max_passes=1).batch([0 * POINT, POINT]),
        npt.ConvergenceError,
        ("limit", None, None, None, 1),
    ),
]


@pytest.mark.parametrize(("call", "kind", "fields"), CASES)
def test_an_error_has_fields_and_keeps_them_in_a_pickle(call, kind, fields):
    with pytest.raises(kind) as caught:
        call()
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert type(error) is kind
        assert fault_of(error)[:5] == fields
        assert str(error) == str(caught.value)


def test_the_pickle_of_a_plain_error_names_nothing_of_ours():
    with pytest.raises(ValueError, match="disagrees") as caught:
        with_smooth(lambda x: x @ x - 1, lambda x: 5 * x)
    # Dask makes every pickled error carry its traceback, which names our files.
    assert b"nearpoint" not in pickle.dumps(caught.value.with_traceback(None))


def test_an_error_of_the_users_own_has_no_fields():
    error = ValueError("Smooth: grad disagrees with fun.")
    error.kind = "gradient"
    assert fault_of(error) == Fault()


def test_only_the_subject_of_an_error_is_relabelled():
    error = input_error("shape", prefixed("the result of ", ("Ball", "f")), "is not Ball: g.")
    relabel(error, "Box", "Box 2")
    assert str(error) == "the result of Ball: f is not Ball: g."
    relabel(error, "Ball", "Ball 2")
    assert str(error) == "the result of Ball 2: f is not Ball: g."


def test_a_message_is_worded_only_when_it_is_read(monkeypatch):
    worded = []
    monkeypatch.setattr(messages.Explanation, "text", lambda *_: worded.append(1) or "text")
    result = limited()
    assert not worded
    assert result.message == "text"


def test_a_message_is_plain_text_in_copies_and_pickles():
    result = limited()
    assert result.message.endswith("max_passes, loosen tol, or go on from this result with start=.")
    assert dataclasses.replace(result, passes=0).message == result.message
    assert dataclasses.replace(result, message="other").message == "other"
    stored = pickle.dumps(result)
    assert b"Explanation" not in stored
    assert pickle.loads(stored).message == result.message


def test_an_interface_words_advice_with_its_own_options_and_leaves_names_alone():
    flags = messages.OptionNames("--tol", "--max-passes", "--time-limit", start=None)
    assert messages.message_for(limited(), flags).endswith("Raise --max-passes or loosen --tol.")
    boxes = [npt.Box(0, 1, name="time_limit"), npt.Box(2, 3)]
    result = npt.project(POINT, boxes, raise_on_failure=False)
    assert "'time_limit'" in messages.message_for(result, flags)
