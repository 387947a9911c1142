"""What the live detector makes of a person's word that an event was a fault, or normal."""

import numpy as np
import pytest

from hushpoint.detectors.live import state
from hushpoint.detectors.live.detector import LiveDetector
from tests.hushpoint.detectors.test_live import BLOCK, blocks_of, verdicts
from tests.support.data import noise

FAULTS = {
    "step": lambda values, during: values + 8 * during,
    "small step": lambda values, during: values + 1.5 * during,
    "noise": lambda values, during: values * (1 + 4 * during),
    "stuck": lambda values, during: np.where(during, 0.3, values),
}


def series(fault, blocks, *spans):
    """Its noise repeats, so that a fault can come again just as it was."""
    at, values = np.arange(blocks * BLOCK) / BLOCK, np.resize(noise(400 * BLOCK), blocks * BLOCK)
    return FAULTS[fault](values, np.any([(at >= first) & (at < stop) for first, stop in spans], axis=0))


def labelled(values, labels, pace=1.0):
    """`labels` are given to the first alert, by block. Returns the blocks of the alerts, the endings, the detector."""
    settings, blocks = blocks_of(values, pace * np.arange(len(values)), reading_every=pace)
    detector, alerts, endings = LiveDetector(BLOCK), [], []
    for at, block in enumerate(blocks):
        verdict = detector.push(block, settings)
        alerts += [at] * bool(verdict.deviation)
        endings += [(at, verdict.ending)] * bool(verdict.ending)
        if at in labels:
            assert detector.label(blocks[alerts[0]].last_time, labels[at]) is not None
            detector = state.decode(state.encode(detector))
    return alerts, endings, detector


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("said_at", [315, 345, 600], ids=["during", "just after", "long after"])
def test_a_fault_is_told_again_only_if_it_was_called_one(fault, said_at):
    values = series(fault, 800, (300, 330), (700, 730))
    assert [at // 20 for at in labelled(values, {})[0]] == [15]
    assert [at // 20 for at in labelled(values, {said_at: "fault"})[0]] == [15, 35]


@pytest.mark.parametrize("said_at", [310, 400])
def test_a_fault_stays_open_and_quiet_until_the_sensor_is_back_and_is_no_part_of_the_usual_range(said_at):
    alerts, endings, detector = labelled(series("step", 900, (300, 700)), {said_at: "fault"})
    assert (len(alerts), endings[-1][0] // 10, endings[-1][1], len(endings)) == (1, 70, "back", 1 + (said_at > 350))
    assert detector.normal.usual["mean"].high < 1


def test_a_fault_takes_nothing_else_with_it():
    at = np.arange(1500 * BLOCK) // BLOCK
    values = series("step", 1500, (300, 330), (1400, 1430)) - 8 * np.isin(at // 20, (25, 60))
    assert [at // 20 for at in labelled(values, {900: "fault"})[0]] == [15, 25, 70]


def test_the_last_word_counts():
    values = series("step", 800, (300, 330), (700, 730))
    assert len(labelled(values, {400: "fault", 500: "normal"})[0]) == 1
    assert len(labelled(values, {400: "normal", 500: "fault"})[0]) == 2


def test_what_is_called_normal_joins_the_usual_range_at_once_and_its_end_is_no_news():
    values = series("step", 400, (300, 330))
    assert labelled(values[: 305 * BLOCK], {304: "normal"})[2].normal.usual["mean"].high > 7.5
    assert labelled(values, {304: "normal"})[:2] == ([300], [])


@pytest.mark.parametrize(("size", "told"), [(8, False), (5, False), (16, True), (-8, True)])
def test_an_event_like_a_normal_one_is_not_told_however_it_begins(size, told):
    at = np.arange(600 * BLOCK) / BLOCK
    for seed in range(4):
        values = noise(len(at), seed) + 8 * ((at >= 300.3) & (at < 330)) + size * ((at >= 500 + seed / 4) & (at < 540))
        assert len(labelled(values, {345: "normal"})[0]) == 1 + told


def test_what_is_called_normal_is_never_forgotten():
    values = series("step", 8800, (300, 330), (8700, 8730))
    told_again = [labelled(values, labels, pace=3600)[0][-1] >= 8700 for labels in ({}, {400: "normal"})]
    assert told_again == [True, False]


def test_an_event_that_is_known_no_more_cannot_be_labelled():
    assert labelled(series("step", 400, (300, 330)), {})[2].label(100.0, "fault") is None


def test_a_sensor_is_not_back_when_only_the_second_of_its_faults_is_over():
    values = series("step", 400, (300, 345)) + 20 * (np.arange(400 * BLOCK) // BLOCK // 5 == 64)
    assert [(at // 10, what) for at, what in verdicts(values)] == [(30, "unusual"), (32, "unusual"), (34, "back")]
