"""Matching labelled inputs by name."""

from typing import Any

from nearpoint._errors import What, input_error, named
from nearpoint._linalg.dense import Array

_SHOWN = 5  # labels quoted in a message


def _listed(labels: Any) -> str:
    shown = ", ".join(repr(label) for label in list(labels)[:_SHOWN])
    return shown + (f" and {len(labels) - _SHOWN} more" if len(labels) > _SHOWN else "")


def positions(have: Any, want: Any, what: What, reference: What) -> Array | None:
    """Where in the index `have` each label of `want` stands; None if they already agree."""
    if have.equals(want):
        return None
    for index, owner in ((have, what), (want, reference)):
        if index.has_duplicates:
            repeated = _listed(index[index.duplicated()].unique())
            raise input_error(
                "labels", owner, f"repeats the labels {repeated}. Make each label unique."
            )
    missing, extra = want.difference(have, sort=False), have.difference(want, sort=False)
    if len(missing) or len(extra):
        faults = [f"lacks {_listed(missing)}"] if len(missing) else []
        faults += [f"has the extra {_listed(extra)}"] if len(extra) else []
        raise input_error(
            "labels",
            what,
            f"does not match the labels of {named(reference)}: it {' and '.join(faults)}. "
            "Use the same labels, or pass .to_numpy() to match by position.",
        )
    return have.get_indexer(want)
