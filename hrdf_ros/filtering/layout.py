"""A belief's bytes as the stacked arrays that they are. The kernel says where each field is.

All are doubles: a header with the estimate, a row for each sensor, a row for each component, and
then each component's kernels.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hrdf_ros.filtering import _native
from hrdf_ros.filtering.component import Component
from hrdf_ros.filtering.state import StateLayout
from hrdf_ros.sphere.geometry import Array

Records = NDArray[Any]
Type: TypeAlias = "np.dtype[Any]"  # NumPy 1.21 cannot subscript it.


@lru_cache(maxsize=64)
def _record_types(dimension: int, vectors: int, models: int, sensors: int) -> dict[str, Type]:
    """Return each record's type, from the offsets that the kernel reports."""
    types: dict[str, Type] = {}
    fields: list[tuple[str, Type]] = []
    end = 0
    for record, name, offset, shape, axes in _native.fields(
        dimension - 1, vectors, models, sensors
    ):
        if offset > end:  # The kernel's own numbers, which a copy would skip if they had no name.
            assert record == "errors", "layout.h lacks a field"
            fields.append((f"_{end}", np.dtype((float, (offset - end,)))))
        if name:
            inner = types.get("block" if name == "imm" else name, float)
            fields.append((name, np.dtype((inner, shape[:axes]))))
            end = offset + fields[-1][1].itemsize // 8
        else:
            types[record], fields, end = np.dtype(fields), [], 0
            assert types[record].itemsize == 8 * offset, "layout.h has fields that overlap"
    return types


def header_type(dimension: int) -> Type:
    """Return the type of `Header` in belief.h, with the estimate's point and covariance."""
    return _record_types(dimension, 0, 0, 0)["header"]


def _types(space: StateLayout) -> tuple[Type, Type, Type]:
    model = space.model
    vectors = model.imm.orders + len(model.biases)
    types = _record_types(space.dimension, vectors, len(space.lanes), len(model.learned))
    return types["header"], types["channel"], types["component"]


# Byte offsets into the header, which are the same in every dimension.
LOG_EVIDENCE, RADIUS, RATE, UNRESOLVED, POINT = (
    dict[str, Any](header_type(3).fields or {})[name][1]
    for name in ("log_evidence", "radius", "rate", "unresolved", "point")
)


class Arrays(NamedTuple):
    """A belief. The header has one row; `components` has the leader first."""

    header: Records
    channels: Records
    components: Records
    centres: Array

    @classmethod
    def read(cls, space: StateLayout, data: bytes) -> Arrays:
        """Return views that cannot be changed."""
        header_row, channel_row, component_row = _types(space)
        header = np.frombuffer(data, header_row, 1)
        channels = np.frombuffer(data, channel_row, len(space.model.learned), header.nbytes)
        used = header.nbytes + channels.nbytes
        components = np.frombuffer(data, component_row, int(header["components"][0]), used)
        return cls(
            header, channels, components, np.frombuffer(data, offset=used + components.nbytes)
        )

    @classmethod
    def of(cls, space: StateLayout, weighted: Sequence[tuple[float, Component]]) -> Arrays:
        """Return these positions, with zeros for all else."""
        header_row, channel_row, component_row = _types(space)
        header, components = np.zeros(1, header_row), np.zeros(len(weighted), component_row)
        header["components"] = len(weighted)
        components["weight"] = [weight for weight, _ in weighted]
        components["count"] = [len(component.weights) for _, component in weighted]
        for name in ("frame", "covariance", "kernel"):
            components[name] = [getattr(component, name) for _, component in weighted]
        centres = [
            part.ravel()
            for _, component in weighted
            for part in (component.centres, component.weights)
        ]
        channels = np.zeros(len(space.model.learned), channel_row)
        return cls(header, channels, components, np.concatenate(centres))

    def positions(self) -> list[tuple[float, Component]]:
        """Return each component's weight and position."""
        found, first, rank = [], 0, self.components["kernel"].shape[1]
        for row in self.components:
            count = int(row["count"])
            middle = first + count * rank
            centres = self.centres[first:middle].reshape(count, rank)
            first = middle + count
            parts = row["frame"], row["covariance"], centres, self.centres[middle:first]
            found.append((float(row["weight"]), Component(*parts, row["kernel"])))
        return found

    def per_model(self, field: str, component: int = 0) -> Array:
        """Return a field of a component's IMM, with a row for each model."""
        values = np.moveaxis(self.components["imm"][field][component], -1, 1)
        return values.reshape(4 * len(values), *values.shape[2:])

    def to_bytes(self) -> bytes:
        """Return the bytes, whose estimate the compiled step has yet to fill in."""
        return b"".join([part.tobytes() for part in self])
