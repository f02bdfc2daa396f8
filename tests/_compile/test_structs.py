"""Structs and vectors in kernels, against the same sums in NumPy."""

from dataclasses import dataclass
from typing import NamedTuple

import numba
import numpy as np
import pytest

from markovgraph._compile import simd
from markovgraph._compile.decorators import inner
from markovgraph._compile.simd import WIDE
from markovgraph._compile.structs import Constant, Reference, window


@dataclass
class Counter:
    entries: np.ndarray
    total: float = 0.0
    used: bool = False


class Data(NamedTuple):
    counters: tuple
    bytes: np.ndarray
    numbers: np.ndarray
    quads: np.ndarray
    rows: int


def new_data():
    entries = np.zeros((2, 3), [("index", "u2"), ("value", "f8")])
    numbers = np.arange(40.0)
    quads = simd.as_quads(np.arange(7.0))
    counters = Counter(entries[0]), Counter(entries[1], 0.5)
    return Data(
        counters, np.arange(24, dtype=np.uint8).reshape(2, 3, 4), numbers, quads, Constant(3)
    )


@inner
def note(counter, index, value):
    entry = counter.entries[index]
    entry.index, entry.value = index, value
    counter.total += value
    counter.used = True


@numba.njit
def tally(data):
    table = window(data.numbers, 4, (data.rows, 5))
    note(data.counters[1], 0, table[2, 1])
    for row in range(1, len(table)):
        note(data.counters[1], row, 1.0 * (data.bytes[1][row, 2] - 100))
    return data.counters[1].total, data.counters[0].used, data.counters[1].used, data.bytes.shape


def test_fields_and_entries_are_read_and_written_in_place():
    data = new_data()
    reference = Reference(data)
    values = [15.0, 18 - 100, 22 - 100]
    assert tally(reference) == (0.5 + sum(values), False, True, (2, 3, 4))
    assert data.counters[1].entries.tolist() == list(enumerate(values))
    assert tally(reference)[0] == 0.5 + 2 * sum(values)
    assert len(note.signatures) == 1


PAIRS = (0, 0, 3, 3)


@numba.njit
def mix(data):
    wide = simd.load(data.numbers, 3, WIDE) * 2.0 - simd.filled(1.0, WIDE)
    simd.store(data.numbers, 20, simd.keep_lanes(wide, 2, 5))
    data.quads[1] += simd.without_weight(data.quads[0]) + simd.only_weight(9.0)
    data.quads[0] = simd.shuffled(data.quads[0], PAIRS)
    return simd.sum_lanes(wide), wide[1], simd.flat(data.quads)[6]


def test_vectors_work_lane_by_lane():
    data, wide = new_data(), 2 * np.arange(3.0, 3 + WIDE) - 1
    assert mix(Reference(data)) == (wide.sum(), wide[1], 8.0)
    assert data.numbers[20:26].tolist() == [0, 0, *wide[2:5], 0]
    assert data.quads.tolist() == [[0, 0, 3, 3], [4, 6, 8, 9]]


def test_an_array_with_gaps_is_refused():
    with pytest.raises(TypeError, match="contiguous"):
        Reference(Counter(np.zeros(4)[::2]))
