"""Logistic regression by maximum likelihood, with Wald's intervals."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from stimloop.studies.effects import Estimate

_WIDEST_ERROR = 20  # of a coefficient for one standard deviation, where it has run away


@dataclass(frozen=True)
class Term:
    name: str
    odds_ratio: Estimate  # for one unit
    odds_ratio_per_sd: Estimate
    p: float


@dataclass(frozen=True)
class Regression:
    """Without `terms`, the note says why. The AUC is on the data that it was fitted to."""

    predictors: tuple[str, ...]
    cases: int
    terms: tuple[Term, ...] = ()
    mcfadden_r2: float | None = None
    auc: float | None = None
    note: str = ""


def regress(columns: dict[str, NDArray[np.float64]], outcome: NDArray[np.bool_]) -> Regression:
    """Rows with a NaN are left out."""
    values, names = np.column_stack(list(columns.values())), tuple(columns)
    is_known = np.isfinite(values).all(axis=1)
    values, outcome = values[is_known], outcome[is_known]
    if min(outcome.sum(), (~outcome).sum()) <= len(names):
        return Regression(names, len(outcome), note="There are too few of one kind.")
    spreads = values.std(axis=0, ddof=1)
    design = np.c_[
        np.ones(len(values)), (values - values.mean(axis=0)) / np.where(spreads, spreads, 1)
    ]
    if np.linalg.matrix_rank(design) <= len(names):
        return Regression(names, len(outcome), note="A predictor is constant, or repeats another.")
    # The faint penalty only keeps the fit finite where the kinds do not overlap.
    model = LogisticRegression(
        C=1e9, fit_intercept=False, solver="newton-cholesky", tol=1e-10, max_iter=200
    )
    logits = model.fit(design, outcome).decision_function(design)
    chances, auc = special.expit(logits), float(roc_auc_score(outcome, logits))
    information = design.T @ (design * (chances * (1 - chances))[:, None])
    errors = np.sqrt(np.diag(np.linalg.inv(information + 1e-9 * np.eye(len(information)))))[1:]
    if auc == 1 or errors.max() > _WIDEST_ERROR:
        note = "It separates the two kinds, so its odds ratio has no bound."
        return Regression(names, len(outcome), auc=auc, note=note)
    likelihood = special.log_expit(np.where(outcome, logits, -logits)).sum()
    by_chance = -len(outcome) * stats.bernoulli.entropy(outcome.mean())
    terms = []
    for name, slope, error, spread in zip(names, model.coef_[0, 1:], errors, spreads, strict=True):
        logs = slope + np.array([0, -1, 1]) * stats.norm.isf(0.025) * error
        per_unit, per_sd = (
            Estimate(*np.exp(np.minimum(logs / unit, 700)).tolist()) for unit in (spread, 1)
        )
        terms.append(Term(name, per_unit, per_sd, float(2 * stats.norm.sf(abs(slope) / error))))
    return Regression(names, len(outcome), tuple(terms), float(1 - likelihood / by_chance), auc)
