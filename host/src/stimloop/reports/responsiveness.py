"""The report of `stimloop responsiveness evaluate`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from sklearn.metrics import precision_recall_curve

from stimloop.recordings.files import StrPath
from stimloop.recordings.spreadsheets import Cell
from stimloop.reports import drawing
from stimloop.reports.analysis import Page, Section, panel, write_analysis
from stimloop.responsiveness.evaluating import AUDIT, SCORES, Evaluation, Mean, Scored

_TITLES = ("Accuracy", "Precision", "Recall", "F1", "PR-AUC", "ROC-AUC")
_COLUMNS = (
    "condition",
    "score",
    "mean",
    "sem",
    "baseline_mean",
    "baseline_sem",
    "persons",
    "trials",
)
_COLOURS = (drawing.GREEN, drawing.SKY, drawing.VERMILION, drawing.ORANGE)


def write_evaluation_report(
    evaluation: Evaluation, output: StrPath, *, force: bool = False
) -> Path:
    """To a .html file; the scores alone to a .csv; or the page and all its files to a folder."""
    page = Page("Responsiveness", evaluation.name, evaluation.simulated, evaluation.warnings)
    scores: list[list[Cell]] = [
        [
            name,
            key,
            *vars(each.scores[key]).values(),
            *vars(each.baseline[key]).values(),
            each.persons,
            each.trials,
        ]
        for name, each in evaluation.conditions.items()
        for key in SCORES
    ]

    def fill() -> None:
        page.headline += headline(evaluation)
        persons = (
            [name, person, *own.values()]
            for name, each in evaluation.conditions.items()
            for person, own in each.by_person.items()
        )
        links = [
            page.files.table("scores", _COLUMNS, scores),
            page.files.table("persons", ("condition", "person", *SCORES), persons),
        ]
        text = (
            "In %, as the mean ± SEM over held-out persons. Precision, recall and F1 are weighted "
            "by "
            "class. Under each condition stands what always answering its commoner class would "
            "score."
        )
        pictures = []
        for number, (name, each) in enumerate(evaluation.conditions.items(), 1):
            pictures.append(
                page.picture(_draw_confusion(each), f"confusion{number}", f"{name}: trials")
            )
            if all(map(sum, each.confusion)):
                pictures.append(
                    page.picture(
                        _draw_curve(each), f"curve{number}", f"{name}: finding the better trials"
                    )
                )
        rows = audit_rows(evaluation)
        page.sections += [
            Section("Scores", text, rows=score_rows(evaluation), links=links),
            Section("Each condition", "All held-out persons together.", pictures=pictures),
            Section(
                "Audit of the decisions",
                "Correct or wrong: it chose what was applied, and that went better or worse. "
                "Missed: it "
                "chose nothing, where a stimulus went better. Potential: it chose something else, "
                "whose outcome nobody knows, so that is no success.",
                [page.picture(_draw_audit(evaluation), "audit", "By what was really applied")],
                rows=rows,
                links=[
                    page.files.table(
                        "audit", rows[0], ([row[0], *map(int, row[1:])] for row in rows[1:])
                    )
                ],
            ),
        ]

    return write_analysis(page, fill, (_COLUMNS, scores), output, force)


def headline(evaluation: Evaluation) -> list[tuple[str, str]]:
    total = sum(sum(each.values()) for each in evaluation.audit.values())
    wrong = sum(each["wrong assessment"] for each in evaluation.audit.values())
    persons = {person for each in evaluation.conditions.values() for person in each.by_person}
    return [
        (str(total), "trials"),
        (str(len(persons)), "held out"),
        (f"{100 * wrong / total:.1f} %", "of decisions known to be wrong"),
    ]


def score_rows(evaluation: Evaluation) -> list[list[str]]:
    def cell(found: Mean) -> str:
        spread = "" if found.sem is None else f" ± {100 * found.sem:.1f}"
        return "–" if found.mean is None else f"{100 * found.mean:.1f}{spread}"

    rows = [["Condition", "Trials", *_TITLES]]
    for name, each in evaluation.conditions.items():
        rows.append([name, str(each.trials), *map(cell, each.scores.values())])
        rows.append([f"(always {each.majority})", "", *map(cell, each.baseline.values())])
    return rows


def audit_rows(evaluation: Evaluation) -> list[list[str]]:
    choices = list(next(iter(evaluation.decisions.values())))
    header = [
        "Applied",
        *(each.split()[0].capitalize() for each in AUDIT),
        *(f"Chose {c}" for c in choices),
    ]
    return [
        header,
        *(
            [name, *map(str, (*each.values(), *evaluation.decisions[name].values()))]
            for name, each in evaluation.audit.items()
        ),
    ]


def _draw_confusion(scored: Scored) -> Figure:
    figure, axes = panel(height_in=2.4)
    counts = np.array(scored.confusion)
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    axes.pcolormesh(shares, cmap="Blues", vmin=0, vmax=1, edgecolors="white")
    for (truth, answer), count in np.ndenumerate(counts):
        colour = "white" if shares[truth, answer] > 0.6 else drawing.INK
        axes.text(
            answer + 0.5,
            truth + 0.5,
            f"{count} ({shares[truth, answer]:.0%})",
            ha="center",
            va="center",
            color=colour,
            size=10,
        )
    axes.set(xlabel="Predicted", ylabel="True", ylim=(2, 0), frame_on=False)
    axes.set_xticks((0.5, 1.5), ("worse", "better"))
    axes.set_yticks((0.5, 1.5), ("worse", "better"), rotation=90, va="center")
    return figure


def _draw_curve(scored: Scored) -> Figure:
    figure, axes = panel(height_in=2.4)
    precisions, recalls, _ = precision_recall_curve(*scored._curve)
    axes.step(recalls, precisions, where="post", color=drawing.BLUE, label="the ensemble")
    axes.axhline(scored._curve[0].mean(), color=drawing.GREY, dashes=(4, 2), label="by chance")
    axes.set(xlabel="Recall", ylabel="Precision", xlim=(0, 1.01), ylim=(0, 1.04))
    drawing.legend_above(axes)
    return figure


def _draw_audit(evaluation: Evaluation) -> Figure:
    figure, axes = panel(is_wide=True, height_in=1.2 + 0.4 * len(evaluation.audit))
    counts = np.array([list(each.values()) for each in evaluation.audit.values()])
    shares = 100 * counts / counts.sum(axis=1, keepdims=True)
    for index, (verdict, colour) in enumerate(zip(AUDIT, _COLOURS, strict=True)):
        bars = axes.barh(
            range(len(counts)),
            shares[:, index],
            left=shares[:, :index].sum(axis=1),
            color=colour,
            label=verdict,
        )
        axes.bar_label(
            bars,
            [f"{verdict.split()[0]} {s:.0f} %" if s > 12 else "" for s in shares[:, index]],
            label_type="center",
            size=8,
        )
    axes.set_yticks(range(len(counts)), [name[:9] for name in evaluation.audit])
    axes.set(xlabel="Decisions (%)", xlim=(0, 100), ylim=(len(counts) - 0.5, -0.5))
    drawing.legend_above(axes)
    return figure
