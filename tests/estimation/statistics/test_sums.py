"""The compiled sums and the statistics, against short and obvious twins."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from markovgraph.estimation.events.stream import StepStream
from markovgraph.estimation.statistics.analysis import Analysis, BatchSums
from markovgraph.estimation.statistics.jackknife import Sampled
from markovgraph.estimation.statistics.schedule import make_schedule
from markovgraph.estimation.statistics.tally import Tally, sum_paths
from markovgraph.sampling.random.alias import alias_tables
from markovgraph.sampling.steps import Steps, record_steps, step_moments
from markovgraph.sampling.walker import Paths

quick = settings(derandomize=True, deadline=None, max_examples=30, database=None)


def random_steps(count, rng):
    offsets = np.arange(0, 3 * count + 1, 3)
    rate, displacement = rng.random(3 * count) + 0.1, rng.normal(size=(3 * count, 2))
    chosen = rng.integers(3, size=count)
    return step_moments(offsets, rate, displacement, chosen), rate, displacement


def test_step_moments():
    steps, rate, displacement = random_steps(1, np.random.default_rng(1))
    assert steps.time[0] == pytest.approx(1 / rate.sum())
    assert steps.drift[0] == pytest.approx(np.average(displacement, axis=0, weights=rate))
    assert steps.variance[0] == pytest.approx(np.cov(displacement.T, aweights=rate, ddof=0))


@quick
@given(st.integers(1, 90), st.integers(2, 9), st.integers(1, 200))
def test_the_curves_are_the_papers_formulas(length, count, chunk):
    steps = random_steps(length * count, np.random.default_rng(length))[0]
    schedule = make_schedule(length)
    paths = Paths.zeros(count, len(schedule.checkpoints), 2)
    for done in range(0, length * count, chunk):
        record_steps(
            paths, schedule.checkpoints, done, Steps(*(a[done : done + chunk] for a in steps))
        )
    weights = np.array([[1.0, 0.5], [0.5, 2.0]])
    curves = Analysis(BatchSums(schedule, sum_paths(paths, schedule, 0, 1)), weights[None]).curves

    def mean_square(vectors):
        return np.einsum("...a,ab,...b", vectors, weights, vectors).mean()

    made, drift = (a.reshape(count, length, 2) for a in (steps.displacement, steps.drift))
    intra, twice_time = (steps.variance.mean(axis=0) * weights).sum(), 2 * steps.time.mean()
    for i, lag in enumerate(schedule.lags):
        standard = mean_square(made[:, :lag].sum(axis=1)) / lag
        conditioned = intra + (mean_square(drift) - mean_square(drift[:, 1:lag].sum(axis=1))) / lag
        assert curves.standard.value[i, 0] == pytest.approx(standard / twice_time)
        assert curves.conditioned.value[i, 0] == pytest.approx(conditioned / twice_time)


@quick
@given(st.integers(4, 10**7), st.booleans())
def test_each_slope_is_between_even_lags_and_exact_on_a_straight_line(length, free):
    length = 64 << length % 18 if free else length
    schedule = make_schedule(length, free=free)
    stretches = schedule.stretches
    lags = schedule.checkpoints[stretches.end] - schedule.checkpoints[stretches.start]
    slopes = stretches.term >= len(schedule.lags)
    assert not (lags[slopes] % 2).any()
    totals = np.bincount(stretches.term, stretches.weight * (3 * lags + 7))
    assert totals[len(schedule.lags) :] == pytest.approx(3)
    assert (schedule.checkpoints[0], schedule.checkpoints[-1]) == (0, length)


@quick
@given(st.lists(st.integers(1, 300), min_size=1, max_size=6))
def test_a_tally_keeps_consecutive_samples_together(rounds):
    tally, total = Tally.empty(1), 0
    for count in rounds:
        tally = tally.with_room(total + count, 8)
        for sample in range(total, total + count):
            tally.add(sample, np.array([[1.0, sample, 0.0]]))
        total += count
    assert len(tally.filled()) <= 8
    expected = np.add.reduceat(np.arange(total), np.arange(0, total, tally.size))
    assert tally.filled()[:, 1].tolist() == expected.tolist()


def test_deviations_are_the_jackknife():
    rng = np.random.default_rng(2)
    sums, time = rng.random((12, 1)), rng.random(12)
    left_out = np.array([np.delete(sums, b).sum() / np.delete(time, b).sum() for b in range(12)])
    ratio = Sampled.ratio(sums, time)
    assert ratio.value - ratio.deviations[:, 0] == pytest.approx(left_out)


@quick
@given(st.lists(st.lists(st.floats(1e-9, 1), min_size=1, max_size=12), min_size=1, max_size=4))
def test_alias_tables_hold_their_laws(laws):
    probability = np.concatenate([np.divide(law, sum(law)) for law in laws])
    sizes = [len(law) for law in laws]
    tables = alias_tables(np.cumsum([0, *sizes]), probability)
    keep, slot = np.minimum(tables.keep, 1), 1 / np.repeat(sizes, sizes)
    held = keep * slot + np.bincount(tables.other, (1 - keep) * slot, len(keep))
    assert held == pytest.approx(probability, abs=1e-14)


@quick
@given(st.lists(st.integers(1, 70), min_size=3, max_size=8), st.integers(1, 100))
def test_a_stream_cuts_each_run_into_whole_trajectories(lengths, chunk):
    lengths = [*lengths, 16]
    steps = random_steps(sum(lengths), np.random.default_rng(3))[0]
    position = np.concatenate([np.arange(length) for length in lengths])
    stream = StepStream(2, steps=8)
    for done in range(0, len(position), chunk):
        stream.add(Steps(*(a[done : done + chunk] for a in steps)), position[done : done + chunk])
    used = position < np.repeat(lengths, lengths) // 8 * 8
    squares = steps.displacement[used].reshape(-1, 8, 2).sum(axis=1) ** 2
    found = stream.analysis(np.eye(2)[None] / 2, burn_in=0, mean_weight=1.0)
    assert found.sums.trajectories == used.sum() // 8
    expected = squares.mean() / 16 / steps.time[used].mean()
    assert found.curves.standard.value[-1, 0] == pytest.approx(expected)
