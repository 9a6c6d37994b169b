import mne
import numpy as np
import pandas as pd
import pytest
import torch
from helpers import as_raw, experiment, fit_on_all, train, write_study

import earnet
from earnet import EarnetError
from earnet.data.splits import Fold
from earnet.evaluation.loop import evaluate
from earnet.experiments.attention_fbcsp.details import cost
from earnet.models.networks.filter_bank import FilterBankNet, FilterBankReservoir
from earnet.simulate.sources import rhythm
from earnet.tasks.tuning import class_weights

ONE = ["data.simulation.subjects=1", "data.scalp=[]", "++model.members=1"]
NARROW = [*ONE, "data.simulation.rhythm=22", "data.simulation.effect=2", "data.length=2"]


def test_fbcsp_selects_the_band_that_holds_the_effect():
    built = experiment(*NARROW, "study.baselines=[]", name="attention_fbcsp")
    results = evaluate(built, "strict")
    chosen = results.details["chosen"]
    assert list(chosen["band"][chosen["first"]]) == ["20-24"]
    assert results.methods["fbcsp"]["accuracy"] > 0.9


@pytest.mark.parametrize("start", [(13, 17), (27, 31)])
def test_a_learnable_filter_moves_to_the_effect(start):
    words = f"model.bank.bands=[{list(start)}]", "model.start=random", "model.band_rate=0.5"
    built = experiment(*NARROW, *words, "model.learning_rate=0.02", name="attention_fbnet")
    bank = fit_on_all(built).members[0].body.bank
    assert bank.gain(torch.tensor([22.0])).item() > 0.7


def test_the_network_starts_from_the_fbcsp_solution():
    accuracy = {}
    for start in ("fbcsp", "random"):
        built = experiment(
            *NARROW, "model.epochs=0", f"model.start={start}", name="attention_fbnet"
        )
        accuracy[start] = evaluate(built, "strict").methods["fbnet"]["accuracy"]
    assert accuracy["fbcsp"] > 0.9 > accuracy["random"]


def test_the_fbcsp_study_can_list_the_network():
    words = "model=fbnet", "model.epochs=1", "study.baselines=[]", "study.few_shots=[]"
    results = evaluate(experiment(*NARROW, *words, name="attention_fbcsp"), "strict")
    assert list(results.methods) == ["fbnet", "fbcsp", "lda"]


def test_training_stops_early_and_keeps_the_best_weights():
    words = "data.simulation.effect=0", "model.patience=3", "model.learning_rate=0.05"
    built = experiment(*ONE, *words, name="attention_fbnet")
    decoder = fit_on_all(built)
    rows = built.data.windows.table.index.to_numpy()
    losses = [row["validation"] for row in decoder.histories[0]]
    assert len(losses) < 30 and losses[-1] > min(losses)
    windows = built.data.training_windows(Fold("all", rows, rows[:0]))
    batch = windows[list(np.flatnonzero(windows.table.eval("group % 4 == 0 and class_index >= 0")))]
    weights = class_weights(torch.tensor(windows.table["class_index"].to_numpy())).float()
    loss = torch.nn.functional.nll_loss(decoder(batch.signal).log(), batch.label, weights).item()
    assert loss == pytest.approx(min(losses[1:]), abs=1e-4)  # and never the starting ones


@pytest.mark.parametrize("few_channels", [0, 12])
def test_the_networks_variances_are_those_of_its_filters_outputs(few_channels, monkeypatch):
    monkeypatch.setattr("earnet.models.networks.filter_bank.FEW_CHANNELS", few_channels)
    torch.manual_seed(0)
    network, signal = FilterBankNet(3, 2, 125, [(4, 8), (20, 30)]), torch.randn(4, 3, 20_000)
    filtered = torch.einsum("bfc,nbct->nbft", network.spatial, network.bank(signal))
    expected = filtered.var(-1).log().flatten(1)
    torch.testing.assert_close(network.log_variances(signal), expected, atol=0.06, rtol=0)


def test_gradients_pass_through_the_reservoir_to_the_band_edges():
    torch.manual_seed(0)
    network = FilterBankReservoir(2, 2, 50, [(4, 8), (10, 14)], units=5).double()
    signal = torch.randn(3, 2, 100, dtype=torch.float64)

    def run(edges, leak):
        parameters = {"bank.edges": edges, "reservoir.leak": leak}
        return torch.func.functional_call(network, parameters, signal)

    inputs = network.bank.edges, network.reservoir.leak
    assert torch.autograd.gradcheck(run, [p.detach().requires_grad_() for p in inputs])
    assert all(g.abs().min() > 0 for g in torch.autograd.grad(run(*inputs)[0, 0], inputs))


@pytest.mark.filterwarnings("ignore")
def test_a_braindecode_model_trains_and_loads_only_when_the_user_names_it(tmp_path):
    path = "braindecode.models.ShallowFBCSPNet"
    words = (
        f"model.network={path}",
        "+model.arguments.n_filters_time=8",
        "model.epochs=12",
        "model.batch_size=16",
    )
    sizes = "+model.arguments.n_filters_spat=8", "model.learning_rate=0.01"
    built = experiment(*NARROW, *words, *sizes, name="attention_fbnet")
    fold = built.folds("strict")[0]
    decoder, raw = built.fit(fold, "strict"), built.data.dataset.recordings[-1].load()
    assert decoder.members[0].body.n_filters_time == 8
    assert evaluate(built, "strict", folds=[fold]).methods["fbnet"]["accuracy"] > 0.8
    decoder.save(tmp_path / "d.ckpt")
    with pytest.raises(EarnetError, match="imports nothing"):
        earnet.load(tmp_path / "d.ckpt")
    loaded = earnet.load(tmp_path / "d.ckpt", network=path)
    pd.testing.assert_frame_equal(loaded.predict(raw), decoder.predict(raw))


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("model.network=no.such.Net", "cannot be imported"),
        ("model.network=torch.nn.Flatten", r"Make it give \(2, 2\)"),
        ("model.network=torch.nn.Linear", "model.arguments"),
        ("+model.arguments.filter=2", "Did you mean 'filters'"),
        ("model.bank.bands=[[50,60]]", "high <"),
        ("data.band=[1,5]", "model.bank.bands"),
        ("+model.learning=1", "Did you mean 'learning_rate'"),
        ("model/front=bands", "Give model=pipeline"),
        ("model.k=0", "model.k"),
    ],
)
def test_bad_settings_are_explained(word, message):
    with pytest.raises(EarnetError, match=message):
        fit_on_all(experiment(*ONE, "data.simulation.runs=2", word, name="attention_fbnet"))


def three_rhythms(seed):
    """Trials of 3 s with a rhythm at 6, 18 or 30 Hz, in average-referenced channels."""
    rng, names = np.random.default_rng(seed), ["6", "18", "30"] * 5
    waves = np.hstack([rhythm(rng, (1, 384), 128, int(name)) for name in names])
    x = 3 * rng.standard_normal((4, waves.shape[1])) + np.array([[6], [2], [0], [0]]) * waves
    raw = as_raw(x - x.mean(0), ["A", "B", "C", "D"], 128)
    return raw.set_annotations(mne.Annotations(3 * np.arange(15), 3, names))


@pytest.mark.parametrize("method", ["fbcsp", "fbnet"])
def test_three_classes_from_files_to_report_and_checkpoint(tmp_path, method):
    labels = {"6": "<b>x</b>", "18": "=1+1", "30": "c"}
    runs = {f"s1_run{run}": three_rhythms(run) for run in (1, 2, 3)}
    study = write_study(tmp_path / "study", runs, ear=list("ABCD"), scalp=[], labels=labels)
    words = ["model.epochs=3"] if method == "fbnet" else []
    metrics = train(tmp_path, f"data.path={study}", *words, name=f"attention_{method}")
    assert metrics["methods"][method]["n"] == 15  # the last run, in windows as long as its trials
    assert metrics["methods"][method]["accuracy"] > 0.9
    table = earnet.load(tmp_path / "checkpoints/1.ckpt").predict(three_rhythms(9))
    assert (table["label"] == list(labels.values()) * 5).mean() > 0.9
    page = (tmp_path / "report.html").read_text("utf-8")
    assert ("Loss curves" if method == "fbnet" else "Samples before and after CSP") in page
    assert "<b>x" not in page


def test_the_simulated_study_reports_every_analysis(tmp_path):
    methods = train(tmp_path, "data.simulation.subjects=1", name="attention_fbcsp")["methods"]
    assert {"raw_forest", "raw_knn", "raw_svm", "lda", "fbcsp_scalp"} < set(methods)
    assert set(pd.read_csv(tmp_path / "predictions.csv")["run"]) == {4}
    assert set(pd.read_csv(tmp_path / "results.csv")["training_windows"]) == {0, 4, 8}
    figures = {path.stem for path in (tmp_path / "figures").iterdir()}
    assert {"chosen_bands", "spatial_patterns", "reaction_times"} < figures


def test_operations_are_counted_for_the_chosen_bands_only():
    decoder = fit_on_all(
        experiment(*NARROW, "model.k=1", "model.relative=false", name="attention_fbcsp")
    )
    counted = cost(decoder).iloc[0]
    samples, channels, sections = 250, 4, 4 + 6
    assert counted["filtering"] == samples * channels * sections * 5
    assert counted["CSP and variance"] == samples * 2 * (channels + 1)
    assert counted["SVM"] == 3 * counted["support vectors"]
