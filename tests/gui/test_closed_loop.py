import numpy as np

from phaseloop.recordings import open_recording
from phaseloop.replay import replay
from phaseloop.rig.create import create_rig
from phaseloop.settings import load_settings
from tests.support.engines import landings
from tests.support.hosts import journal_entries, write_settings
from tests.support.signals import RECORDINGS, TARGETS, offline, score


def test_recorded_pulses_score_as_in_replay(open_gui, data, tmp_path):
    file, rate, center, half_width = RECORDINGS["m1"]
    source, live, replayed = open_recording(data / "signals" / file, rate), [], []
    for target in TARGETS:
        folder = tmp_path / str(target)
        create_rig(folder, recording=source)
        changes = {"calibration.seconds": 30, "stimulation.gate": "amplitude"}
        config = write_settings(folder, {**changes, "stimulation.target_phase_deg": target})
        with open_gui(folder) as remote:
            remote.record(int(source.duration_s) - 1)

        recorded = open_recording(folder / "recordings")
        pulses = journal_entries(folder, "pulse")
        # The GUI stamps an event at its block's first sample; it leaves after the last.
        to_end = pulses[0]["sample"] - pulses[0]["block_start"]
        stamps = np.array([edge.sample for edge in recorded.edges() if edge[1:] == (1, True)])
        x = recorded.read(0, recorded.samples, [1])[0]
        truth = offline(x, recorded.rate_hz, center, half_width)
        live.append(
            score((stamps + to_end) / recorded.rate_hz + 0.005, truth, recorded.rate_hz, target)
        )
        truth = offline(np.load(source.path), rate, center, half_width)
        replayed.append(score(landings(replay(source, load_settings(config))), truth, rate, target))

    (live_deg, live_rate), (replay_deg, replay_rate) = np.mean(live, 0), np.mean(replayed, 0)
    print(
        f"GUI {live_deg:.1f}° at {live_rate:.2f}/s, replay {replay_deg:.1f}° at {replay_rate:.2f}/s"
    )
    assert abs(live_deg - replay_deg) <= 3
    assert live_rate > 0.85 * replay_rate
