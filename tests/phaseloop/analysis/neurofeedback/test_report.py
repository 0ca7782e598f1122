import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from phaseloop.analysis.neurofeedback import relations, statistics
from phaseloop.analysis.neurofeedback.measures import BURST_COLUMNS
from phaseloop.neurofeedback.store import SCALES
from phaseloop.neurofeedback.study import Study, allocate
from tests.support.sittings import SHORT, Sitting

TASK = {**SHORT, "neurofeedback.trials": 10, "neurofeedback.questionnaire": False}


@pytest.mark.parametrize(("skill", "effect"), [(0.7, "worked"), (0, "none")])
@pytest.mark.every(2)
def test_training_is_found_where_it_was_planted(report, tmp_path, skill, effect):
    sitting = Sitting(tmp_path / "rig", "he2020", TASK, skill=skill, recorded=True).run()
    sitting.wait(5)
    summary = report(sitting.rig.save(start=2345))
    assert (summary["effect"], summary["warnings"]) == (effect, [])
    effects = pd.read_csv(report.out / "effects.csv", index_col="measure")
    assert (effects["p"]["feedback_beta_duration_s"] < 0.01) == bool(skill)
    assert effects["difference"]["feedback_beta_power_db"] == pytest.approx(
        20 * np.log10(1 - skill), abs=2.5
    )
    assert abs(effects["difference"]["feedback_below_power_db"]) < (6 if skill else 2.5)
    errors_ms = pd.read_csv(report.out / "trials.csv")["reaction_ms"] - 1000 * np.array(
        sitting.person.reactions_s
    )
    assert errors_ms.count() >= 18
    assert errors_ms.std() < 5
    assert errors_ms.median() == pytest.approx(16, abs=3)  # the screen's lag
    trials = pd.read_csv(report.out / "trials.csv")
    assert 20 < (trials["paper_reaction_ms"] - trials["reaction_ms"]).median() < 100
    untrained = trials.query("condition == 'no_training'")
    assert untrained["feedback_beta_rest_db"].mean() == pytest.approx(0, abs=3)
    assert trials["feedback_beta_trial_db"].mean() == pytest.approx(0, abs=2)


@pytest.mark.slow
def test_what_all_channels_share_is_averaged_away_and_other_channels_are_mapped(report, tmp_path):
    changes = {**SHORT, "neurofeedback.response": "none", "neurofeedback.force_channel": 0}
    changes["neurofeedback.trials"] = 3
    changes |= {"neurofeedback.map_channels": "3", "neurofeedback.questionnaire": False}
    differences_db = []
    for averaged in ("", "1-4"):
        wanted = changes | {"neurofeedback.average_channels": averaged}
        sitting = Sitting(tmp_path / f"rig{averaged}", "he2020", wanted, skill=0.9, recorded=True)
        random = np.random.default_rng(0)

        def share(block, arrival_s, random=random, process=sitting.engine.process):
            shared = block[0] + random.normal(0, 20, block.shape)
            return process(shared.astype(np.float32), arrival_s)

        sitting.engine.process = share
        sitting.run().wait(5)
        report(sitting.rig.save())
        effects = pd.read_csv(report.out / "effects.csv", index_col="measure")
        differences_db.append(effects["difference"]["feedback_beta_power_db"])
        assert (report.out / "maps_channel_3.svg").exists()
    assert differences_db[0] < -6 < -2 < differences_db[1] < 2


def test_a_study_stays_blind_until_it_is_unblinded(report, data, tmp_path):
    """The same brains under opposite allocations give the same report."""
    seeds = {allocate(2, seed)[0]: seed for seed in range(20)}
    made = []
    for group, seed in seeds.items():
        folder = tmp_path / group / "study"
        study = Study.create(folder, 2, data / "signals/rest_eeg_500hz", 500, seed)
        Sitting(folder, "he2020", SHORT, study=study).run()
        assert report(folder)["blind"]
        made.append({own.name: own.read_bytes() for own in report.out.iterdir()})
    assert made[0] == made[1]
    study.unblind("A", "The study has ended")
    assert not report(folder)["blind"]
    assert set(pd.read_csv(report.out / "trials.csv")["group"]) == {group}
    assert json.loads(made[0]["summary.json"])["trials"] == 4


def simulated_trials(gain, slope_ms):
    """Real feedback adds `gain` to the height in training; bursts cost `slope_ms` a second."""
    random = np.random.default_rng(0)
    levels = {"participant": list("ABCDEFGHIJKL"), "run": [1, 2], "trial": range(10)}
    levels["condition"] = statistics.CONDITIONS
    trials = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    own, size = random.normal(0, 1, 12).repeat(40), len(trials)
    trials[["emg", *BURST_COLUMNS]] = np.nan
    real, bursts_s = trials["participant"] < "G", random.uniform(0, 1, size)
    helped = real & (trials["condition"] == "training")
    return trials.assign(
        group=np.where(real, "real", "sham"),
        hemisphere="left",
        session=1,
        score=50 + 10 * own + gain * helped + random.normal(0, 10, size),
        precue_beta_duration_s=bursts_s,
        reaction_ms=400 + 50 * own + slope_ms * bursts_s + random.normal(0, 40, size),
    )


@pytest.mark.parametrize(("gain", "slope_ms"), [(12, 60), (0, 0)])
def test_a_studys_statistics_recover_what_was_planted(gain, slope_ms):
    trials = simulated_trials(gain, slope_ms)
    anova = statistics.mixed_anova(trials).query("measure == 'score'").set_index("effect")
    assert (anova["p"]["interaction"] < 0.01) == bool(gain)
    # The textbook sums of squares of a balanced split plot.
    means = statistics.participant_means(trials, "score").to_numpy().reshape(2, 6, 2)
    cells = means.mean(1, keepdims=True)
    crossed = cells - cells.mean(0) - cells.mean(2, keepdims=True) + cells.mean()
    left = means - cells - (means - cells).mean(2, keepdims=True)
    assert anova["F"]["interaction"] == pytest.approx(6 * (crossed**2).sum() / (left**2).sum() * 10)
    assert anova["F"]["group"] == pytest.approx(stats.f_oneway(*means.mean(2)).statistic)
    first = statistics.post_hoc_tests(trials).iloc[0]
    assert first["p_bonferroni"] == pytest.approx(min(4 * stats.ttest_rel(*means[0].T).pvalue, 1))
    model = statistics.mixed_models(trials).set_index("term").loc["precue_beta_duration_s"]
    assert model["low"] < slope_ms < model["high"] < model["low"] + 30
    assert (model["robust_p"] < 0.01) == bool(slope_ms)


def test_correlations_across_hemispheres_are_scipys():
    trials = simulated_trials(12, 60)
    trials["hemisphere"] = np.where(trials["run"] == 1, "left", "right")
    table = relations.correlations(relations.hemisphere_points(trials))
    table = table.set_index(["within", "x", "y"])
    own = trials.query("condition == 'training' and group == 'real'")
    for keys, column in ((["participant", "hemisphere"], "paper_p"), ("participant", "p")):
        means = own.groupby(keys)[["precue_beta_duration_s", "reaction_ms"]].mean()
        found = table[column]["training", "precue_beta_duration_s", "reaction_ms"]
        assert found == pytest.approx(stats.pearsonr(*means.to_numpy().T).pvalue)
    gains = statistics.learning(trials).query("group == 'real'")["difference"].to_numpy()
    found = table["r"]["real training − no_training", "left score", "right score"]
    assert found == pytest.approx(stats.pearsonr(gains[::2], gains[1::2]).statistic)


def test_what_was_presented_workload_and_learning_in_reaction_time():
    trials = simulated_trials(12, 60)
    training = trials["condition"] == "training"
    trials["shown_score"] = trials["score"] + 7 * training + np.sin(np.arange(len(trials)))
    shown = relations.presented(trials).set_index("contrast")["difference"]
    assert shown["training: presented − recalculated"] == pytest.approx(7, abs=0.1)
    assert shown.iloc[0] - shown.iloc[1] == pytest.approx(7, abs=0.2)
    trials["reaction_ms"] -= 50 * training * trials["run"]
    gains = statistics.learning(trials, "reaction_ms").groupby("run")["difference"].mean()
    assert gains.tolist() == pytest.approx([-50, -100], abs=15)
    model = statistics.mixed_models(trials).set_index(["outcome", "term"])
    assert model["slope"]["reaction_ms", "training:run"] == pytest.approx(-50, abs=15)
    forms = trials.groupby(["participant", "group"])["score"].mean().reset_index()
    found = relations.workload_tests(forms.assign(**dict.fromkeys(SCALES, forms["score"])))
    wanted = stats.ttest_ind(forms["score"][:6], forms["score"][6:], equal_var=False).pvalue
    assert found["p"].tolist() == pytest.approx([wanted] * 6)
