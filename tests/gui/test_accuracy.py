import numpy as np

from phaseloop.analysis.alignment.aligned import AlignedRecording, Choices
from phaseloop.recordings import open_recording
from phaseloop.replay import replay
from phaseloop.settings import load_settings
from tests.support.engines import landings
from tests.support.gui import RECORD_NODE, VIEWER
from tests.support.signals import RECORDINGS, TARGETS, offline, score

BLOCK, LATENCY_S, THEIR_LINE = 696, 0.005, 8


def add_phase_detector(gui, low_hz, high_hz, target):
    """After the first Record Node, which so keeps the raw signal, with a second one of its own."""
    source = RECORD_NODE
    for number, name in enumerate(("Bandpass Filter", "Phase Detector", "Record Node"), VIEWER + 1):
        gui.send("processors/add", name=name, source_id=source)
        source = number
    for name, value in (("low_cut", low_hz), ("high_cut", high_hz)):
        gui.set(VIEWER + 1, name, float(value), stream=0)
    for name, value in (("channel", [0]), ("ttl_out", THEIR_LINE - 1), ("phase", target // 90)):
        gui.set(VIEWER + 2, name, value, stream=0)
    gui.send(f"recording/{source}", parent_directory=str(gui.folder / "recordings"))


def test_recorded_pulses_score_as_in_replay_and_beat_the_guis_phase_detector(open_gui, data):
    file, rate, center, half_width = RECORDINGS["m1"]
    source, scores = open_recording(data / "signals" / file, rate), {}
    for target in TARGETS:
        changes = {"calibration.seconds": 30, "stimulation.gate": "amplitude"}
        gui = open_gui({**changes, "stimulation.target_phase_deg": target}, recording=source)
        add_phase_detector(gui, center - half_width, center + half_width, target)
        gui.mode("RECORD", source.duration_s - 1)
        gui.mode("IDLE", 1)

        raw, filtered = (open_recording(gui.folder / "recordings", stream=n) for n in (1, 2))
        truth = offline(raw.read(0, raw.samples, [1])[0], raw.rate_hz, center, half_width)
        # Either's event leaves after its block's last sample, wherever it is stamped.
        ours, theirs = (
            ((np.unique(own // BLOCK) + 1) * BLOCK - 1) / raw.rate_hz + LATENCY_S
            for own in (raw.rises(1), filtered.rises(THEIR_LINE))
        )
        envelope = np.abs(truth[np.minimum(theirs * raw.rate_hz, raw.samples - 1).astype(int)])
        times_s = {
            "phaseloop": ours,
            "Phase Detector": theirs,
            "Phase Detector, stronger half": theirs[envelope > np.median(np.abs(truth))],
            "Phase Detector, as stamped": filtered.rises(THEIR_LINE) / raw.rate_hz,
        }
        found = {name: score(own, truth, raw.rate_hz, target) for name, own in times_s.items()}
        for name in ("Phase Detector", "Phase Detector, stronger half"):
            own_s = times_s[name][times_s[name] < 29]
            offset = truth[(own_s * raw.rate_hz).astype(int)]
            offset_deg = np.angle((offset / np.abs(offset)).sum(), deg=True)
            found[f"{name}, best offset"] = score(times_s[name], truth, raw.rate_hz, offset_deg)
        replayed = landings(replay(source, load_settings(gui.folder / "phaseloop.toml")))
        found["replay"] = score(
            replayed, offline(np.load(source.path), rate, center, half_width), rate, target
        )
        assert AlignedRecording(raw, Choices(), "").alignment.journal_span[0] % BLOCK == 0
        for name, own in found.items():
            scores.setdefault(name, []).append(own)

    means = {name: np.mean(own, 0) for name, own in scores.items()}
    for name, (error_deg, per_s) in means.items():
        print(f"{name}: {error_deg:.1f}° at {per_s:.2f}/s")
    assert abs(means["phaseloop"][0] - means["replay"][0]) <= 3
    assert means["phaseloop"][1] > 0.85 * means["replay"][1]
    assert means["phaseloop"][0] < means["Phase Detector, stronger half"][0] / 2
