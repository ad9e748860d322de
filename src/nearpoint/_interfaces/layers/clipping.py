"""Boxes and l∞ balls alone, for which building the constraints would cost more than projecting."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from nearpoint import _native
from nearpoint._interfaces.layers.building import Builder, kind_named
from nearpoint._interfaces.layers.description import Description, Node
from nearpoint._interfaces.layers.layout import Layout, mapped_shape
from nearpoint._interfaces.layers.solution import checked_options
from nearpoint._linalg.dense import Array
from nearpoint._model.inputs.per_row import PerRow
from nearpoint._native import blocks
from nearpoint._native.threads import threads_for


def clipped(description: Description, arrays: Sequence[Array], depth: int) -> Array | None:
    """The answer, if the core can clip the rows. Whatever is wrong with them gives None."""
    if _native.core is None or description.metric[0] != "constant":
        return None
    if description.metric[1] is not None or not all(map(_may_clip, description.constraints)):
        return None
    own = arrays[0].shape[depth:]
    layout = Layout(mapped_shape(arrays, depth), own, int(description.batched and len(own) > 1))
    builder = Builder(arrays, layout)
    try:
        listed = [_block(node, builder) for node in description.constraints]
    except (TypeError, ValueError):
        return None
    if description.options:
        options = checked_options({k: builder.value(node, k) for k, node in description.options})
        if options.strict or options.progress or options.callback is not None:
            return None
    points = layout.points(arrays[0])
    x = _native.core.clip_rows(points, listed, threads_for(points.size))
    return None if x is None else x.reshape(layout.mapped + own)


def _may_clip(node: Node) -> bool:
    if node[0] == "constraint":
        return node[2] in ("box", "ball")
    return getattr(node[1], "_file_type", None) in ("box", "ball")


def _block(node: Node, builder: Builder) -> Any:
    if node[0] == "constant":
        return node[1]._block
    given = {key: builder.value(inner, key) for key, inner in node[1]}
    norm = given.get("norm", math.inf)
    if not (isinstance(norm, float | str) and norm in (math.inf, "inf")):
        return None
    fields, per_row = [], 0
    for place, key in enumerate(kind_named(node[2])._places):
        value = given.get(key or "")
        if isinstance(value, PerRow):
            value, per_row = value.array, per_row | 1 << place
        if key is not None and value is None:
            return None
        fields.append(float(value) if type(value) is int else value)
    return blocks.Block(blocks.BOX if node[2] == "box" else blocks.CUBE, *fields).packed(
        None, per_row
    )
