"""Every number has a range. Beyond it nothing starts, and at its low end nothing crashes."""

from importlib import resources
from numbers import Real

import pytest
from helpers import quick_command, sample, settings
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from earnet import EarnetError
from earnet.commands.config import compose
from earnet.commands.from_python import _set
from earnet.commands.job import run_job
from earnet.commands.ranges import check_ranges, leaves, ranges

EXPERIMENTS = sorted(
    own.name.removesuffix(".yaml")
    for own in (resources.files("earnet.conf") / "experiment").iterdir()
)
PIPELINES = [
    ["model=pipeline", "model/front=bands", "model/body=reservoir", "model/readout=kernel"],
    ["model=pipeline", "model/front=scalp_estimate", "model/body=fbnet", "model/readout=ridge"],
    ["model=pipeline", "model/body=nvar"],
]
RUNS = [(name, []) for name in EXPERIMENTS] + [("state_auto", words) for words in PIPELINES]
DEFAULTS = [dict(leaves(settings(*words, name=name))) for name, words in RUNS]
# A key of the model is tried with each model, and any other with each datamodule's first study.
CASES = {
    (key, number if key.startswith(("model", "study", "data.window", "data.length")) else 0): number
    for number, defaults in enumerate(DEFAULTS)
    for key in ranges()
    if key in defaults
}
# The least values that these recordings rule out, by key or by key and experiment, with the cause.
# Any other must give a report.
TOO_SHORT = "shortest usable window"
REFUSED = {
    "data.band": "band 0.001-4 Hz does not fit",
    "data.epoch": "would have no effect",
    "data.length speech_tracking": "1 s or more to follow speech",
    "data.length workload_tracking": "needs windows of 256 samples",
    "data.limit": "amplitude beyond 0.001 uV",
    "data.marker_delay": "in seconds, up to 5",
    "data.sfreq": "no file is read",
    "data.simulation.epochs": "Every trial is of class 'W'",
    "data.simulation.subjects": "nothing to train or test on in 1 subject",
    "data.simulation.trials": "nothing to train or test on",
    "data.window": "needs them to last",
    **{f"data.window {name}": TOO_SHORT for name in ("ssvep_calibrated", "ssvep_ecr")},
    **{
        f"data.window {name}": "would have no effect"
        for name in ("pretrain", "sleep_sequence", "sleep_staging", "speech_tracking")
    },
    **{f"data.window {name}": None for name in ("erp_auto", "signal_check")},
    "model.bank.bands": "band 0-8 Hz does not fit",
    "model.front.bands": "band 0-8 Hz does not fit",
    "model.label_share pretrain": "Pretraining makes no decoder",
    "model.label_share state_auto": "needs more trials",
    "model.lags": "within 1 s and half a window",
    "model.lengths": TOO_SHORT,
    "model.max_gigabytes": "raise max_gigabytes",
    "model.sfreq": "too slow for the band",
    "model.shrinkage state_auto": "must be a number above 0",
    "model.smoothing workload_tracking": "Choose from: true, false",
    "study.calibrate": "tests calibration on new people",
    "study.windows ssvep_ecr": TOO_SHORT,
}


def test_every_number_has_a_range_and_every_range_a_setting():
    numbers = {
        k
        for own in DEFAULTS
        for k, v in own.items()
        if isinstance(v, Real) and not isinstance(v, bool)
    }
    assert numbers - set(ranges()) == {"trainer.devices"}  # which is Lightning's to check
    assert set(ranges()) <= {key for own in DEFAULTS for key in own}
    for name, words in RUNS:
        check_ranges(compose(f"+experiment={name}", *words))


@hypothesis_settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(st.floats(1e-3, 1e30) | st.sampled_from([float("inf"), float("nan")]), st.booleans())
def test_any_value_beyond_a_range_is_refused_by_name(excess, in_list):
    for key, (low, high) in ranges().items():
        for value in (low - (1 + abs(low)) * excess, high + (1 + high) * excess, "many"):
            chosen = {"study": {}}
            _set(chosen, "", f"+{key}", [low, value] if in_list else value)
            with pytest.raises(EarnetError, match=rf"^{key} must .*(from|range is) \S+ to "):
                check_ranges(chosen)


def test_a_users_own_keys_are_left_alone():
    check_ranges({"study": {"_target_": "mine.Study", "repeats": 0}, "model": {"units": "uV"}})
    check_ranges({"study": {}, "model": {"body": {"_target_": "mine.Net", "order": "C"}}})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("key", "number"), sample([(key, own) for (key, _), own in CASES.items()], every=10)
)
def test_the_least_value_gives_a_report_or_a_clear_error(key, number, tmp_path):
    (name, words), low = RUNS[number], ranges()[key].low
    chosen = settings(*words, name=name)
    for short, value in {
        "model.epochs": 1,
        "model.members": 1,
        "data.simulation.subjects": 2 if name in ("state_auto", "sleep_sequence") else 1,
        "data.simulation.runs": 2,
    }.items():
        if short in DEFAULTS[number]:
            _set(chosen, "", short, value)
    pairs = {"data.window": [0, 0.05], "data.band": [low, 20], "model.lags": [low, 0.1]}
    is_list = key in (
        "model.lengths",
        "study.windows",
        "study.smoothings",
        "study.few_shots",
        "study.calibration",
    )
    _set(
        chosen,
        "",
        key,
        [[low, 8]] if key.endswith("bands") else pairs.get(key, [low] if is_list else low),
    )
    if (cause := REFUSED.get(f"{key} {name}", REFUSED.get(key))) is None:
        run_job(chosen, tmp_path)
    else:
        with pytest.raises(EarnetError, match=cause):
            run_job(chosen, tmp_path)
    assert (tmp_path / "report.html").exists() == (cause is None)


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("data.window=[0,0.01]", "must last 0.05"),
        ("data.window=[0,1e9]", "data.window must be from"),
        ("model.lengths=[0.001]", "model.lengths must be from 0.1"),
        ("split.folds=1000000000", "split.folds must be from 2"),
        ("threads=100000", "threads must be from 1"),
        ("split=null", "split cannot be empty"),
        ("model=null", "model cannot be empty"),
        ("data=null", "data cannot be empty"),
        ("~split", "split"),
    ],
)
def test_the_command_says_so_in_one_line(word, message, tmp_path):
    done = quick_command("earnet.train", "+experiment=ssvep_calibrated", word, cwd=tmp_path)
    assert done.returncode == 1 and message in done.stderr and "Traceback" not in done.stderr
