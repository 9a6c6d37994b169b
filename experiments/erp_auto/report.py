"""The figures and tables of the study of evoked responses."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from earnet.decoders.contract import ON_SCALP
from earnet.evaluation.averages import LOUDEST, Cluster
from earnet.evaluation.results import Results
from earnet.evaluation.section import Section
from earnet.report import charts
from earnet.report.charts import ACCENT, BASELINE, MUTED, REFERENCE, in_legend, p_value, panels
from earnet.report.sections import by_subject
from earnet.tasks.evidence import LEVEL, against_chance

from .responses import ALL, Responses, Wave

CLEAR, WEAK, ABSENT = "clear", "next to none", "none found"
USEFUL = 0.2  # of the way from chance to a perfect score; an AUC of 0.6
MOST_FIGURES, MOST_PANELS = 6, 24
AVERAGED = (1, 2, 4, 8, 16)
FEWEST_SETS = 8
COLOURS = [BASELINE, ACCENT, *(f"C{k}" for k in (2, 4, 5, 6, 7, 8, 9))]


def sections(results: Results, responses: Responses) -> Iterator[Section]:
    yield by_subject(results, [results.baseline, results.method, results.method + ON_SCALP])
    yield _subjects(results, responses)
    yield _by_trials_averaged(results)
    yield from data_sections(responses)


def data_sections(responses: Responses) -> Iterator[Section]:
    yield from _averages(responses)
    yield _peaks(responses)
    yield _lags(responses)


def by_response(results: Results, responses: Responses) -> pd.DataFrame:
    """For each tested subject, the leading method's figures and a word for the response."""
    rows = []
    for subject, decisions in results.of(results.method).groupby("subject", sort=False):
        evidence = against_chance(results.metric, decisions)
        clusters = responses.clusters[subject]
        if evidence["score"] is None:
            continue
        is_decoded = evidence["p_score"] is not None and evidence["p_score"] < LEVEL
        skill = (evidence["score"] - evidence["score_chance"]) / max(
            1e-9, 1 - evidence["score_chance"]
        )
        word = WEAK if is_decoded or _significant(clusters) else ABSENT
        word = CLEAR if is_decoded and skill >= USEFUL else word
        rows.append({"subject": subject, "response": word, **evidence})
    return pd.DataFrame(rows, columns=["subject", "response", "score", "score_low", "score_high"])


def _significant(clusters: list[Cluster] | None) -> list[Cluster]:
    return [cluster for cluster in clusters or [] if cluster.p < LEVEL]


def _in_words(clusters: list[Cluster] | None, responses: Responses) -> dict[str, str]:
    if not clusters:
        return {"Best cluster": "too few trials" if clusters is None else "none", "Its p": ""}
    p, channel, start, stop = clusters[0]
    span = f"{responses.channels[channel]}, {1000 * start:.0f} to {1000 * stop:.0f} ms"
    return {"Best cluster": span, "Its p": p_value(p)}


def _subjects(results: Results, responses: Responses) -> Section:
    metric = results.metric
    rows = []
    peaks = responses.peaks()
    peaks = peaks[
        peaks["wave"].isin(responses.differences) & peaks["channel"].isin(responses.spec.ear)
    ]
    for tested in by_response(results, responses).itertuples():
        span = metric.show_span(tested.score_low, tested.score_high)
        row = {"Subject": tested.subject, "Response": tested.response}
        row[metric.title] = f"{metric.show(tested.score)} ({span})"
        row |= _in_words(responses.clusters[tested.subject], responses)
        if len(subject_peaks := peaks[peaks["subject"] == tested.subject]):
            peak = subject_peaks.loc[subject_peaks["amplitude_uv"].abs().idxmax()]
            row["Peak difference"] = f"{peak['channel']}, {_peak(peak)}"
        rows.append(row)
    text = (
        "The cluster permutation test asks whether the classes' averages differ anywhere on the "
        "ear. It is corrected for the number of times and electrodes, but a cluster's start and "
        f"end are only approximate. A response is {CLEAR} if it is decoded above chance, with a "
        "score at least a fifth of the way from chance to perfect."
    )
    if responses.grand_clusters:
        where, p = _in_words(responses.grand_clusters, responses).values()
        text += f" Over subjects, the difference wave's best cluster is {where} (p {p})."
    return Section("Who has a response", text, table=pd.DataFrame(rows))


def _averages(responses: Responses) -> Iterator[Section]:
    low, high = responses.spec.band
    how = (
        f"The signal was filtered to {low:g}-{high:g} Hz without delay, and its mean before the "
        f"marker was subtracted. In {responses.n_artefacts} trial(s), an ear channel was dead or "
        f"over {LOUDEST} times its usual size, and is left out of the averages. Grey bars are "
        "clusters with p < 0.05. averages-ave.fif holds the waves, for mne.read_evokeds."
    )
    if len(responses.waves) > 1:
        figure = _waves(responses, responses.grand, responses.grand_clusters)
        text = f"Bands are 95% intervals over {len(responses.waves)} subjects. {how}"
        yield Section("Average over subjects", text, figure)
        how = (
            f"The first {MOST_FIGURES} subjects are shown."
            if len(responses.waves) > MOST_FIGURES
            else ""
        )
    for subject, waves in [*responses.waves.items()][:MOST_FIGURES]:
        figure = _waves(responses, waves, responses.clusters[subject])
        text = f"Bands are 95% intervals over trials. {how}"
        how = ""
        yield Section(f"Averages of subject {subject}", text, figure)


def _waves(
    responses: Responses, waves: Mapping[str, Wave], clusters: list[Cluster] | None
) -> Figure:
    """Each electrode's classes, with their differences underneath."""
    names = responses.channels[:MOST_PANELS]
    times = 1000 * responses.times
    columns = min(4, len(names))
    rows = -(-len(names) // columns)
    figure, all_axes = panels(2 * rows, columns, 0.5 + 2.9 * rows, sharex=True, sharey="row")
    grid = all_axes.reshape(rows, 2, columns).transpose(0, 2, 1).reshape(-1, 2)
    colours = {name: COLOURS[k % len(COLOURS)] for k, name in enumerate(responses.classes)}
    for name, (label, _) in responses.differences.items():
        colours[name] = colours[label] if len(responses.differences) > 1 else REFERENCE
    for place, (channel, pair) in enumerate(zip(names, grid, strict=False)):
        for name, wave in waves.items():
            axes = pair[int(name in responses.differences)]
            mean = wave.mean[place]
            axes.plot(times, mean, color=colours[name], linewidth=1.2, label=in_legend(name))
            edges = mean - wave.margin[place], mean + wave.margin[place]
            # Over two or three subjects, the band would hide the waves by setting the scale.
            band = axes.fill_between(times, mean, mean, color=colours[name], alpha=0.2, lw=0)
            axes.update_datalim(np.c_[np.tile(times, 2), np.nan_to_num(1.6 * np.r_[mean, mean])])
            band.set_verts([np.c_[np.r_[times, times[::-1]], np.r_[edges[0], edges[1][::-1]]]])
        for *_, start, stop in (c for c in _significant(clusters) if c.channel == place):
            pair[1].axvspan(1000 * start, 1000 * stop, color=MUTED, alpha=0.35, lw=0)
        for axes in pair:
            axes.axhline(0, color=MUTED, linewidth=0.6)
        pair[0].set_title(f"{channel} (scalp)" if channel in responses.spec.scalp else channel)
    for axes in grid[len(names) :].ravel():
        axes.set_axis_off()
    for classes, differences in grid[::columns]:
        classes.set_ylabel("Average (µV)")
        differences.set_ylabel("Difference (µV)")
    figure.supxlabel("Time from the marker (ms)", size=9)
    handles = [handle for axes in grid[0] for handle in axes.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside right center")
    return figure


def _peak(row: pd.Series) -> str:
    return f"{row['amplitude_uv']:+.1f} µV at {1000 * row['latency_s']:.0f} ms"


def _peaks(responses: Responses) -> Section:
    peaks = responses.peaks()
    peaks = peaks[peaks["subject"] == ALL].drop_duplicates(["wave", "channel", "polarity"])
    texts = peaks.set_index(["channel", "wave", "polarity"]).apply(_peak, axis=1)
    table = texts.unstack(sort=False).reset_index().rename_axis(columns=None)
    return Section(
        "Peaks",
        "The lowest and the highest point of each average after the marker. Noise has peaks too, "
        "so compare each peak with the 95% interval in the figures of the averages. peaks.csv has "
        "each subject's peaks.",
        table=table.rename(columns=str.capitalize),
    )


def _by_trials_averaged(results: Results) -> Section:
    metric = results.metric
    classes = results.task.classes
    columns = [f"score_{name}" for name in classes]
    table = pd.DataFrame()
    figure, (axes,) = panels(height=2.8)
    for name, colour in {results.baseline: BASELINE, results.method: ACCENT}.items():
        rows = results.of(name)
        logs = np.log(rows[columns].clip(lower=1e-12))
        keys = [rows[key] for key in ("subject", "stratum", "label")]
        for count in AVERAGED:
            sets = logs.groupby([*keys, logs.groupby(keys).cumcount() // count])
            means = sets.mean()[sets.size() == count].reset_index(["subject", "stratum", "label"])
            if means["label"].value_counts().reindex(rows["label"].unique()).fillna(0).min() < (
                FEWEST_SETS if count > 1 else 0
            ):
                break
            means["predicted"] = results.task.predicted(means[columns].to_numpy())
            table.loc[count, name] = metric.terms(means).score
        axes.plot(
            table.index, metric.scale * table[name], "o-", color=colour, label=in_legend(name)
        )
    charts.chance_line(axes, results.methods[results.method]["score_chance"], scale=metric.scale)
    axes.set_xscale("log")
    axes.set_xticks(table.index, table.index)
    axes.minorticks_off()
    axes.set(xlabel="Trials averaged", ylabel=charts.axis_label(metric))
    figure.legend(loc="outside right center")
    return Section(
        "Score by the number of trials averaged",
        "The log probabilities of successive held-out trials of one class and session are "
        "averaged, as a speller does when it repeats a stimulus.",
        figure,
        table.map(metric.show).rename_axis("Trials").reset_index(),
    )


def _lags(responses: Responses) -> Section:
    lags = responses.lags
    table = lags[["subject", "session", "behind"]].rename(columns=str.capitalize)
    for key, title in {"lag_s": "Lag", "trough_s": "Deepest trough", "given_s": "Given"}.items():
        table[f"{title} (ms)"] = (1000 * lags[key]).map("{:z.0f}".format, na_action="ignore")
    table = table.fillna({"Lag (ms)": "no clear response"})
    known = lags[lags["same_subject"]].dropna()
    keys = (known["subject"] + "/" + known["session"]).map("'{}'".format)
    entries = keys + (known["lag_s"] + known["given_s"]).map(": {:z.3f}".format)
    return Section(
        "Lag of each session",
        "Bluetooth devices delay their markers by a different time on each day. Lag is how much "
        "later a session's average response comes than that of the clearest session, which is "
        "named under Behind. Given is the card's marker_delay, which is already subtracted. If "
        "the clearest session is another person's, the lag may be a real difference between "
        "people. Copy any marker_delay line below into the card to align each subject's sessions.",
        table=table,
        listing=f"marker_delay: {{{', '.join(entries)}}}" if len(known) else "",
    )
