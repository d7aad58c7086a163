"""EEGNet, its training, and the scores."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from html_page import Page
from participants import QUICK
from stimloop import InputError, Rule, evaluate_stack, open_stack, prepare_trials, train_stack
from stimloop.responsiveness import eegnet
from stimloop.responsiveness.evaluating import audited

pytestmark = pytest.mark.ml
BRIEF = QUICK | {"epochs": 1}


@pytest.mark.parametrize(
    "preset, kernel, temporal, pointwise, parameters",
    [("none", 64, 8, 16, 4322), ("none", 34, 8, 16, 4082), ("F30", 100, 2, 6, 1490)],
)
def test_the_layers_for_15_by_3000(preset, kernel, temporal, pointwise, parameters):
    model = eegnet.build(eegnet.PRESETS[preset], kernel, 15, 3000)
    values, shapes = eegnet.load_torch().zeros(2, 1, 15, 3000), {}
    for name, layer in model.named_children():
        values = layer(values)
        shapes[name] = tuple(values.shape[1:])
    assert [
        shapes[name] for name in ("temporal", "spatial", "pool1", "pointwise", "pool2", "dense")
    ] == [
        (temporal, 15, 3000),
        (2 * temporal, 1, 3000),
        (2 * temporal, 1, 750),
        (pointwise, 1, 750),
        (pointwise, 1, 93),
        (2,),
    ]
    # Lawhern et al., Table 2.
    by_table = temporal * (kernel + 2) + 2 * temporal * (15 + 2 + 16 + pointwise) + 2 * pointwise
    assert (
        sum(p.numel() for p in model.parameters())
        == by_table + 2 * pointwise * 93 + 2
        == parameters
    )


def test_focal_loss_is_lin_et_als():
    torch = eegnet.load_torch()
    logits, truth = torch.tensor([[0.2, 0.8], [0.4, 0.6]]).log(), torch.tensor([1, 0])
    loss = eegnet.focal_loss(logits, truth, torch.tensor([3.0, 1.0]), eegnet.PRESETS["F30"])
    assert float(loss) == approx(-0.2 * (0.2**5 * np.log(0.8) + 3 * 0.6**5 * np.log(0.4)) / 2)


def muse(shared_data, tmp_path, name):
    found = prepare_trials([shared_data / f"gx/muse_{name}_trials.npz"], test=["run-4", "run-5"])
    stack = train_stack(found, tmp_path, preset="eegnet")
    return evaluate_stack(stack, found).conditions["stimulation"]


def test_real_ssvep_trials_of_unseen_runs(shared_data, tmp_path):
    scored = muse(shared_data, tmp_path, "ssvep")
    print(f"SSVEP accuracy {scored.scores['accuracy']}")
    assert scored.trials == 64 and scored.scores["accuracy"].mean >= 0.95


def test_real_p300_trials_of_unseen_runs(shared_data, tmp_path):
    scored = muse(shared_data, tmp_path, "p300")
    print(f"P300 AUC {scored.scores['roc_auc']}, beside 0.73 for shrinkage LDA")
    assert scored.scores["roc_auc"].mean > 0.62  # three standard errors above chance


def test_it_learns_the_hidden_state_but_not_shuffled_labels(trials, stack, tmp_path):
    scored = evaluate_stack(stack, trials).conditions["tes"]
    assert scored.scores["accuracy"].mean > scored.baseline["accuracy"].mean + 0.2
    labels = np.random.default_rng(0).permutation(trials.is_better)
    shuffled = replace(trials, is_better=labels)
    found = evaluate_stack(train_stack(shuffled, tmp_path, conditions=["tes"], **QUICK), shuffled)
    by_chance = found.conditions["tes"]
    print(
        *(
            f"{each.scores['accuracy']} beside {each.baseline['accuracy']}"
            for each in (scored, by_chance)
        )
    )
    assert by_chance.scores["accuracy"].mean <= by_chance.baseline["accuracy"].mean
    assert any("no more accurate than always" in text for text in found.warnings)


def test_a_stopped_training_resumes_to_the_same_weights(trials, tmp_path):
    options, seen = {"conditions": ["tes"], "preset": "F30", "epochs": 2}, []

    def stop_at_3(done, total):
        seen.append((done, total))
        if len(seen) == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train_stack(trials, tmp_path / "a", on_progress=stop_at_3, **options)
    resumed = train_stack(trials, tmp_path / "a", on_progress=stop_at_3, **options)
    assert seen == [(1, 4), (2, 4), (3, 4), (4, 4)]
    whole, other = (train_stack(trials, tmp_path / str(n), seed=n, **options) for n in (0, 1))
    same, expected, different = (s.chances(trials.windows)["tes"] for s in (resumed, whole, other))
    assert np.array_equal(same, expected) and not np.allclose(same, different)


def test_conditions_come_and_go_without_touching_the_others(trials, stimloop, tmp_path):
    trials.save(tmp_path / "t.npz")
    train = "responsiveness train t.npz -o stack --epochs 1 --condition"
    assert stimloop(train, "tes")[0] == 0
    (own,) = (tmp_path / "stack").iterdir()
    before = own.read_bytes(), own.stat().st_mtime_ns
    assert "none, tes" in stimloop(train, "none")[1]
    assert "has tes already" in stimloop(train, "tes", "--seed", 1)[2]
    assert stimloop("responsiveness remove stack none")[0] == 0
    assert open_stack(tmp_path / "stack").conditions == ("tes",)
    assert (own.read_bytes(), own.stat().st_mtime_ns) == before


def test_weights_with_a_pickle_are_refused(stack, tmp_path):
    path = next(shutil.copytree(stack.path, tmp_path / "copy").iterdir())
    with np.load(path) as file:
        arrays = dict(file) | {"0/dense.bias": np.array([print], object)}
    np.savez(path, **arrays)
    with pytest.raises(InputError, match=path.name):
        open_stack(path.parent)


def test_each_mistake_is_named(trials, stack, tmp_path):
    mistakes = {
        "trained on sub-01.*both sides": {"is_test": trials.persons == "sub-01"},
        "under another person's name": {
            "persons": np.char.add("x", trials.persons),
            "is_test": ~trials.is_test,
        },
        "channels ch3 must": {"channels": ("ch0", "ch1", "ch2", "Cz")},
        "recorded at 500 Hz.*trained on 250 Hz": {"source_rates_hz": (500,)},
    }
    for words, changes in mistakes.items():
        with pytest.raises(InputError, match=words):
            evaluate_stack(stack, replace(trials, **changes))
    with pytest.raises(InputError, match="are better, and a model needs both classes"):
        train_stack(replace(trials, is_better=trials.is_better | True), tmp_path, **BRIEF)


def test_the_report_has_the_scores_that_the_counts_give(trials, stack, stimloop, tmp_path):
    trials.save(tmp_path / "t.npz")
    status, output, _ = stimloop(
        "responsiveness evaluate", stack.path, "t.npz", "-o", "r.html", "--json"
    )
    found = json.loads(output)
    scored = found["conditions"]["tes"]
    (tn, fp), (fn, tp) = scored["confusion"]
    a, b = (each["accuracy"] for each in scored["by_person"].values())
    assert status == 0 and tn + fp + fn + tp == sum(found["audit"]["tes"].values()) == 48
    assert scored["scores"]["accuracy"] == approx({"mean": (tn + tp) / 48, "sem": abs(a - b) / 2})
    assert scored["baseline"]["accuracy"]["mean"] == approx(max(tn + fp, fn + tp) / 48)
    text = Page(tmp_path / "r.html").text
    assert f"{100 * (tn + tp) / 48:.1f} ±" in text and "always" in text


@pytest.mark.parametrize(
    "rule, none, f30, m30, since_s, choice",
    [
        (Rule(), 0.66, 0.9, 0.9, 99, None),
        (Rule(), 0.65, 0.7, 0.8, 99, "M30"),
        (Rule(), 0.1, 0.7, 0.2, 99, "F30"),
        (Rule(), 0.1, 0.65, 0.2, 99, None),
        (Rule(needs_all=True), 0.1, 0.7, 0.2, 99, None),
        (Rule(needs_all=True), 0.1, 0.8, 0.7, 99, "F30"),
        (Rule(costs={"M30": 0.15}), 0.1, 0.7, 0.8, 99, "F30"),
        (Rule(min_interval_s=100), 0.1, 0.9, 0.9, 99, None),
    ],
)
def test_the_rules(rule, none, f30, m30, since_s, choice):
    assert rule({"none": none, "F30": f30, "M30": m30}, since_s) == choice


def test_the_audit():
    assert audited("F30", "F30", True) == "correct assessment"
    assert audited("F30", "F30", False) == audited("none", "none", False) == "wrong assessment"
    assert audited("none", "F30", True) == "missed opportunity"
    assert audited("M30", "F30", False) == audited("F30", "none", False) == "potential improvement"
