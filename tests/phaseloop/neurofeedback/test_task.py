"""The state machine alone, fed by a plain loop."""

from collections import Counter
from itertools import groupby

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phaseloop.neurofeedback.ball import Ball, drop_per_update
from phaseloop.neurofeedback.plan import experiment_plan
from phaseloop.neurofeedback.screen import screen_of
from phaseloop.neurofeedback.task import Ended, Entered, Task
from phaseloop.settings import load_settings
from phaseloop.system.folders import preset_path

TICK_S = 0.05


def make_task(preset, changes=None, seed=0):
    wanted = load_settings(preset_path(preset), changes).neurofeedback
    return Task(experiment_plan(wanted, seed), wanted, 0.25, drop_per_update(0.25, 5, 0.25))


def play(task, ratio=lambda: 0.5, reaction_ms=300, meddle=lambda tick: None, ticks=200_000):
    """Returns (phase, seconds) for each phase, and the steps that ended."""
    starts = []
    for tick in range(ticks):
        now_s, trouble = tick * TICK_S, meddle(tick)
        if trouble != "silence":
            task.data_arrived(now_s)
            if tick % 5 == 0:
                task.level(None if trouble == "bad" else ratio(), now_s, now_s)
        task.operate(trouble or "start", now_s)
        since_s = now_s - task.phase_start_s
        if task.phase == "rest" and since_s >= 3:
            task.calibrated(now_s)
        if task.phase == "squeeze":
            task.force_measured(task.step.hand)
        if task.phase == "go" and reaction_ms and 1000 * since_s >= reaction_ms:
            task.responded(reaction_ms, now_s)
        task.answered({}, now_s)
        task.tick(now_s)
        starts.append(task.phase)
        if task.phase == "finished":
            break
    phases = [(phase, len(list(own)) * TICK_S) for phase, own in groupby(starts)]
    return phases, [effect for effect in task.effects if isinstance(effect, Ended)]


def lengths(phases, name):
    return np.array([seconds for phase, seconds in phases if phase == name])


def test_the_2019_experiment():
    task = make_task("he2019")
    phases, ended = play(task)
    blocks = [
        (key, len(list(own))) for key, own in groupby(task.steps, lambda s: (s.run, s.condition))
    ]
    assert [size for _, size in blocks] == [10] * 10
    assert len({condition for (_, condition), _ in blocks[::2]}) == 2
    assert lengths(phases, "rest").size == 1
    np.testing.assert_allclose(lengths(phases, "instructions"), [10] * 10, atol=0.06)
    np.testing.assert_allclose(lengths(phases, "ready"), [2] * 100, atol=0.06)
    assert (
        5 <= lengths(phases, "feedback").min() < 5.4 < 7.6 < lengths(phases, "feedback").max() < 8.1
    )
    assert [len(end.true.path) for end in ended] == [4 * step.feedback_s for step in task.steps]


def test_the_2020_experiment():
    task = make_task("he2020")
    phases, _ = play(task)
    entered = Counter(effect.phase for effect in task.effects if isinstance(effect, Entered))
    assert (entered["rest"], entered["squeeze"], entered["questionnaire"], entered["go"]) == (
        8,
        2,
        2,
        160,
    )
    np.testing.assert_allclose(lengths(phases, "feedback"), 4, atol=0.06)
    assert 2 <= lengths(phases, "blank").min() < lengths(phases, "blank").max() < 3.06
    assert {make_task("he2020", seed=seed).step.hemisphere for seed in range(6)} == {
        "left",
        "right",
    }


@pytest.mark.parametrize(
    ("reaction_ms", "outcome"),
    [(50, "early"), (499, "fast"), (500, "slow"), (2050, "missed"), (None, "missed")],
)
def test_outcomes(reaction_ms, outcome):
    ended = play(make_task("he2020"), reaction_ms=reaction_ms, ticks=900)[1]
    assert ended[0].fields["outcome"] == outcome


def test_at_rest_the_ball_takes_about_five_seconds_to_fall():
    random, times_s = np.random.default_rng(0), []
    for _ in range(500):
        ball = Ball(drop_per_update(0.25, 5, 0.25))
        while ball.height > 0:
            ball.update(random.uniform(0, 4 / 3))
        times_s.append(0.25 * len(ball.path))
    assert np.mean(times_s) == pytest.approx(5, abs=0.25)


def test_a_ball_that_can_rise_stays_on_screen():
    ball = Ball(20, 0.5)
    for ratio in (0, 2, 2, 0, 2, 2, 2, 2, 0):
        ball.update(ratio)
    assert [height for _, height in ball.path] == [100, 80, 60, 70, 50, 30, 10, 0, 10]


@given(
    st.lists(
        st.tuples(
            st.integers(0, 2000),
            st.integers(1, 40),
            st.sampled_from(["silence", "bad", "pause", "skip"]),
        ),
        max_size=8,
    )
)
def test_whatever_happens_each_trial_ends_once_and_only_whole_ones_count(troubles):
    task = make_task("he2019", {"neurofeedback.runs": 1, "neurofeedback.trials": 4})

    def meddle(tick):
        return next((kind for start, length, kind in troubles if 0 <= tick - start < length), None)

    ended = play(task, lambda: 2.0, meddle=meddle)[1]
    assert [end.index for end in ended] == list(range(8))
    for end in ended:
        assert end.void or len(end.true.path) == 4 * task.steps[end.index].feedback_s


def test_the_ball_crosses_at_constant_speed_and_text_is_only_text():
    task = make_task("he2020", {"neurofeedback.response": "key"})
    text = load_settings(
        None,
        {"text.training": "{0} {hand}", "text.no_training": "{0} {hand}", "text.respond": "يد"},
    ).text
    play(task, ticks=100)
    assert screen_of(task, text, 0).text in (
        "{0} your left hand\n\nيد",
        "{0} your right hand\n\nيد",
    )
    play(task := make_task("he2020", {"neurofeedback.response": "key"}), ticks=320)
    across = [
        screen_of(task, text, task.phase_start_s + seconds).ball[0] for seconds in (0, 1, 2, 4)
    ]
    assert across == pytest.approx([0, 0.25, 0.5, 1])
