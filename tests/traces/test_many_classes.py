"""One model's traces in every layout that is read, and the files that must not be misread."""

import logging

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import mannwhitneyu

from fredi_jax import InputError, Traces
from fredi_jax._traces.files.sense import auc

NAMES = np.array(["cat", "deer", "red fox", "wolf", "yak"])


def model(seed, classes):
    """Logits [event, exit, class] that improve with depth, and each event's class."""
    random = np.random.default_rng(seed)
    labels = random.permutation(np.arange(random.integers(30, 60)) % classes)
    exits = random.integers(2, 13)
    logits = random.normal(size=(len(labels), exits, classes))
    return logits + np.linspace(1, 4, exits)[:, None] * np.eye(classes)[labels][:, None], labels


def table(path, columns):
    rows = zip(*([title, *cells] for title, cells in columns.items()), strict=True)
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return path


def wide(title, values, names=None):
    """Columns for each exit, or each exit and class."""
    if values.ndim == 2:
        return {title.format(exit + 1): cells for exit, cells in enumerate(values.T)}
    names = range(values.shape[2]) if names is None else names
    return {
        title.format(exit=exit + 1, c=name): values[:, exit, c]
        for exit in range(values.shape[1])
        for c, name in enumerate(names)
    }


def long(title, values, labels, names=None):
    event, exit = np.indices(values.shape[:2]).reshape(2, -1)
    names = range(values.shape[2]) if names is None else names
    own = {title.format(name): values[event, exit, c] for c, name in enumerate(names)}
    return {"id": event, "exit": exit, "label": labels[event], **own}


@pytest.mark.parametrize("seed", range(12))
def test_every_layout_gives_the_same_traces(tmp_path, seed):
    classes = 2 + seed % 4
    logits, labels = model(seed, classes)
    odds, names = softmax(logits, -1), NAMES[:classes]
    chosen = np.random.default_rng(seed).permutation(classes)[: 1 + (classes > 3)]
    by_number, by_name = chosen.tolist(), names[chosen].tolist()
    named, hot = names[labels], np.eye(classes, dtype=int)[labels]
    arrays = [
        ({"logits": logits, "labels": labels}, by_number),
        ({"logits": logits.swapaxes(0, 1), "labels": labels[:, None]}, by_number),
        ({"logits": np.log(odds), "targets": hot}, by_number),
        ({"scores": odds, "labels": named}, by_name),
        ({"probs": odds.swapaxes(0, 1), "labels": labels + 1}, (chosen + 1).tolist()),
        ({"logits": logits[..., ::-1], "labels": named, "class_names": names[::-1]}, by_name),
        ({"logits": logits, "labels": labels, "classes": names}, by_name),
        ({"logits": odds, "labels": labels}, by_number),
    ]
    tables = [
        (long("prob_{}", odds, labels), by_number),
        (long("logit{}", logits, labels), by_number),
        (long("p_{}", odds, named, names), by_name),
        (long("{}", 100 * odds, named, names), by_name),
        ({"label": labels, **wide("exit{exit}_class{c}", odds)}, by_number),
        ({"target": labels, **wide("logit_c{c}_e{exit}", logits)}, by_number),
        ({"label": labels, **wide("exit_{exit}_logit_{c}", logits)}, by_number),
        ({**wide("P({c}) branch {exit}", odds, names), "y_true": named}, by_name),
        ({"species": named, **wide("trust_{}", odds[..., chosen].sum(-1))}, by_name),
    ]
    for index, (content, critical) in enumerate(arrays + tables):
        if index < len(arrays):
            np.savez(path := tmp_path / "t.npz", **content)
        else:
            path = table(tmp_path / "t.csv", content)
        traces = Traces.load(path, critical)
        assert traces.labels.tolist() == np.isin(labels, chosen).tolist(), index
        np.testing.assert_allclose(traces.scores, odds[..., chosen].sum(-1), 1e-9, err_msg=index)


@pytest.mark.parametrize("classes", [2, 3, 5])
def test_the_top_class_leaves_the_rest_to_the_others_evenly(tmp_path, classes):
    logits, labels = model(1, classes)
    top, sure = logits.argmax(-1), softmax(logits, -1).max(-1)
    expected = np.where(top == 1, sure, (1 - sure) / (classes - 1))
    published = {
        "": range(len(labels)),
        "label": labels,
        **wide("conf_branch_{}", sure),
        **wide("inferred_label_branch_{}", top),
        **wide("correct_branch_{}", 1 * (top == labels[:, None])),
    }
    unknown = {"truth": labels, **wide("vote_{}", top), **wide("trust_{}", sure)}
    np.savez(tmp_path / "t.npz", confidences=sure.T, predictions=top.T, labels=labels)
    with pytest.raises(
        InputError,
        match=r"truth, vote_1.*--score-columns 'trust_\*' --prediction-columns 'vote_\*'",
    ):
        Traces.load(table(tmp_path / "u.csv", unknown), 1)
    for traces in (
        Traces.load(table(tmp_path / "t.csv", published), 1),
        Traces.load(tmp_path / "u.csv", 1, score_columns="TRUST_*", prediction_columns="vote_*"),
        Traces.load(tmp_path / "t.npz", 1),
    ):
        np.testing.assert_allclose(traces.scores, expected, atol=1e-12)


def test_a_class_that_no_event_has_still_counts(tmp_path):
    logits, labels = model(0, 4)
    logits, named = logits[labels < 3], NAMES[labels[labels < 3]]
    path = table(tmp_path / "t.csv", long("logit_{}", logits, named, NAMES[:4]))
    np.testing.assert_allclose(Traces.load(path, "deer").scores, softmax(logits, -1)[..., 1])


def test_classes_in_an_unknown_order_are_refused(tmp_path):
    logits, labels = model(0, 4)
    for wrong, critical in ((NAMES[:4][::-1][labels], "cat"), (labels == 3, None)):
        np.savez(tmp_path / "t.npz", logits=logits, labels=wrong)
        with pytest.raises(InputError, match=r"the model picks position 3|which of the 4 classes"):
            Traces.load(tmp_path / "t.npz", critical)


def test_two_logits_stay_normal_then_critical_where_that_fits(tmp_path):
    logits, labels = model(0, 2)
    np.savez(tmp_path / "t.npz", logits=logits, labels=1 - labels)
    assert np.array_equal(Traces.load(tmp_path / "t.npz", 0).margins, np.diff(logits)[..., 0])


def warnings_of(caplog, path, **arrays):
    np.savez(path, **arrays)
    caplog.clear()
    with caplog.at_level(logging.WARNING):
        Traces.load(path)
    return caplog.text


def test_scores_are_checked_against_the_labels(tmp_path, caplog):
    logits, labels = model(0, 2)
    odds, path = softmax(logits, -1), tmp_path / "t.npz"
    assert not warnings_of(caplog, path, logits=logits, labels=labels)
    assert "are probabilities" in warnings_of(caplog, path, logits=odds, labels=labels)
    assert "no score is below 0.5" in warnings_of(caplog, path, scores=odds.max(-1), labels=labels)
    assert "0 or 1" in warnings_of(caplog, path, scores=odds.argmax(-1), labels=labels)
    flat = np.zeros(logits.shape[:2])
    assert "no better than chance" in warnings_of(caplog, path, margins=flat, labels=labels)
    with pytest.raises(InputError, match="run against the labels"):
        warnings_of(caplog, path, scores=odds[..., 0], labels=labels)


def test_a_weak_but_honest_model_loads_quietly(tmp_path, caplog):
    labels = np.arange(2000) % 2
    margins = np.random.default_rng(0).normal(0.2 * labels[:, None], size=(2000, 3))
    assert not warnings_of(caplog, tmp_path / "t.npz", margins=margins, labels=labels)


def test_auc_equals_mann_whitney_with_ties():
    random = np.random.default_rng(0)
    values, critical = random.integers(5, size=200), random.random(200) < 0.3
    pairs = mannwhitneyu(values[critical], values[~critical]).statistic
    assert auc(values, critical) == pytest.approx(pairs / critical.sum() / (~critical).sum())


# Ten events, of which the first three are critical and can be told from the others.
P = np.array([[0.7, 0.9], [0.65, 0.85], [0.45, 0.8], [0.55, 0.2], *[[0.3, 0.1]] * 6])
Y = 1 * (np.arange(10) < 3)
BOTH = np.stack([1 - P, P], -1).round(2)
VOTES = {**wide("vote_{}", BOTH.argmax(-1))}
ANIMALS = np.array(["fox"] * 3 + ["cat", "deer"] * 3 + ["cat"])
OPTIONS = ["--score-columns", "exit_*", "--prediction-columns", "vote_*"]
FILES = {
    "class columns": (long("prob_{}", BOTH, Y), [], "probabilities of 2 classes"),
    "titled exit": ({"label": Y, **VOTES, **wide("exit_{}", BOTH.max(-1))}, OPTIONS, "vote_1"),
    "many classes": (
        {"label": ANIMALS, "conf_1": [0.45] * 10, "guess_1": ANIMALS},
        ["--critical", "fox"],
        "(1 - confidence) / 2",
    ),
    "percent": ({"label": Y, **wide("exit_{} (%)", (100 * P).round())}, [], "exit_2 (%)"),
    "zero": ({"logits": np.log(BOTH[..., ::-1]), "labels": 1 - Y}, ["--critical", "0"], "first"),
    "softmax as logits": ({"logits": BOTH, "labels": Y}, [], "no second softmax"),
    "softmax as scores": ({"scores": BOTH, "labels": Y}, [], "probabilities of 2 classes"),
    "exits first": ({"logits": np.log(BOTH).swapaxes(0, 1), "labels": Y}, [], "exits first"),
    "column of labels": ({"logits": np.log(BOTH), "labels": 1.0 * Y[:, None]}, [], "logits"),
}


@pytest.mark.parametrize("name", FILES)
def test_the_command_reads_a_file_right_and_says_how(fredi, tmp_path, name):
    content, options, said = FILES[name]
    if "labels" in content:
        np.savez(path := tmp_path / "t.npz", **content)
    else:
        path = table(tmp_path / "t.csv", content)
    done = fredi("thresholds", path, "--budget", 0.3, "--step", 0.05, "--json", *options)
    assert (done.json["events"], *map(done.json["points"][0].get, ["tp", "fp"])) == (10, 3, 0)
    assert said in done.err
    assert "10 events, 3 of them critical" in done.err


def test_refusals_name_the_true_cause(fredi, tmp_path):
    np.save(tmp_path / "lone.npy", P)
    totals = {"file": [*"abcdefghij", "Total"], "label": [*Y, 3], "exit_1": [*P[:, 0], 4.15]}
    table(tmp_path / "totals.csv", totals)
    table(tmp_path / "t.csv", FILES["titled exit"][0])
    for arguments, cause in [
        (["lone.npy"], "one NumPy array, which cannot be read here. It has no labels"),
        (["totals.csv"], "row 12 ('Total') is a row of totals"),
        (["t.csv", "--label-column", "truth"], "fits no column. The titles are label, vote_1"),
        (["t.csv", *OPTIONS[:3], "vote_1"], "one of each for each exit"),
    ]:
        done = fredi("thresholds", tmp_path / arguments[0], *arguments[1:])
        assert done.status == 2
        assert cause in done.err
    assert "no score is below 0.5" in fredi("thresholds", tmp_path / "t.csv", "--step", 0.05).err


@pytest.mark.parametrize("slip", ["fox.", "ｆｏｘ", "*fox*", "fóx"])
def test_a_label_that_looks_like_the_critical_one_is_pointed_out(tmp_path, caplog, slip):
    path = tmp_path / "slip.csv"
    path.write_text(f"label,exit_1\nfox,0.9\n{slip},0.8\nowl,0.1\nfoxhound,0.2\n", "utf-8")
    assert Traces.load(path, critical="fox").labels.tolist() == [1, 0, 0, 0]
    assert caplog.text.count("counts as normal") == 1 and slip in caplog.text
