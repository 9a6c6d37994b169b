"""Where the gain of `auto` comes from: standardising the scores, or the scalp's teaching."""

import pandas as pd

from earnet.decoders.kinds.ssvep_response import AUTO, STANDARDISED
from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.models.ssvep.response import ResponseEstimator

CHOICES = "auto choices"  # among the details
STAGES = ("none: the ear's own scores", "the linear stage", "the linear stage and its corrector")
STEPS = {
    "ear": "Plain CCA on the ear",
    STANDARDISED: "With standardised scores",
    AUTO: "With the scalp as teacher",
    "scalp": "For comparison: plain CCA on the measured scalp",
}


def what_the_scalp_added(results: Results) -> str:
    """Give the verdict's last line."""
    metric = results.metric
    choices = results.details[CHOICES]
    regressed = choices["Share"][choices["Value"] == STAGES[0]] == 0
    taught, untaught = (results.methods[name]["score"] for name in (AUTO, STANDARDISED))
    if taught is None:
        return ""
    return (
        f"With standardised scores and no regression, the ear reaches {metric.show(untaught)}, so "
        f"learning from the scalp adds {metric.show_gain(taught - untaught)}{metric.gain_unit}. "
        f"auto used its regression in {regressed.sum()} of {len(regressed)} folds."
    )


def gain_section(results: Results) -> Section:
    metric = results.metric
    rows = []
    before = None
    for name, step in STEPS.items():
        if (scores := results.methods.get(name)) and (score := scores["score"]) is not None:
            adds = "" if before is None or name == "scalp" else metric.show_gain(score - before)
            span = metric.show_span(scores["score_low"], scores["score_high"])
            rows.append([step, name, metric.show(score), span, adds])
            before = score
    return Section(
        "What the scalp added",
        "Each step builds on the one above it. Standardising measures each frequency's score "
        "against the training trials in which another frequency was shown. The scalp then teaches "
        "a filter of the ear channels, and is not needed afterwards.",
        table=pd.DataFrame(rows, columns=["Step", "Method", metric.title, "95% interval", "Adds"]),
    )


def choices_of(estimator: ResponseEstimator) -> pd.DataFrame:
    """Give one fold's choices: each setting's values, with their shares."""
    sfreq = estimator.cca.sfreq
    shares = estimator.shares
    rows = [("Stages", words, float(n == estimator.n_stages)) for n, words in enumerate(STAGES)]
    for tau, share in zip(estimator.taus, shares.sum(1), strict=True):
        rows.append(("Past signal (tau)", f"{tau} samples, {1000 * tau / sfreq:.0f} ms", share))
    for ridge, share in zip(estimator.ridges, shares.sum(0), strict=True):
        rows.append(("Ridge", f"{ridge:g}", share))
    return pd.DataFrame(rows, columns=["Setting", "Value", "Share"])


def choices_section(results: Results) -> Section:
    shares = results.details[CHOICES].groupby(["Setting", "Value"], sort=False)["Share"].mean()
    return Section(
        "What auto chose",
        "auto chooses by cross-validation within each fold's training trials. For the stages, the "
        "share is that of the folds. For tau and the ridge, it is the mean weight in the linear "
        "stage, which averages the filters of all values.",
        table=shares.map("{:.0%}".format).reset_index(),
    )
