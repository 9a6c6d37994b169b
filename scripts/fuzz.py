"""Damage small files at random, and check that each parser reads or refuses them.

usage: python scripts/fuzz.py [TRIES] [SEED]

It fails on any other exception, on a try that takes over 10 s, and at 4 GB of memory. Such inputs
are kept in outputs/fuzz. It needs Linux or macOS; 100,000 tries take 5 to 15 minutes.
"""

import io
import random
import resource
import signal
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

import mne
import numpy as np

from earnet import EarnetError, read_recording
from earnet.io.cards.card import load_card
from earnet.io.labels.events import add_events
from earnet.io.labels.hypnogram import read_hypnogram
from earnet.support.console import progress

SECONDS, BYTES, KEPT = 10, 4 * 2**30, Path("outputs/fuzz")
JUNK = [
    *",;\t\n\"'-.:e#%<>[]{} 09\0",
    "nan",
    "inf",
    "1e308",
    "9" * 25,
    "\u2212",
    "\u0663",
    "24:00:00",
]


def lines(head: str, row: str) -> str:
    fields = ({"n": n, "x": f"{n * 37 % 19 - 9}.5", "t": f"{n / 250:.3f}"} for n in range(10, 50))
    return head + "".join(
        row.format(**values, ms=1_700_000_000_000 + 4 * n) + "\n" for n, values in enumerate(fields)
    )


def array_file(save: Callable[..., None], *arrays: Any, **named: Any) -> str:
    """Its bytes, as Latin-1."""
    save(content := io.BytesIO(), *arrays, **named)
    return content.getvalue().decode("latin-1")


LAYOUT = "{skip: 2, header: false, channels: {L: 2, R: 3}, markers: 4, time: 5, time_unit: ms}"
STAGE = "<ScoredEvent><EventType>Stages|Stages</EventType><EventConcept>a|2</EventConcept><Start>"
SAMPLES = {
    "recording.csv": [
        lines("time,L1 (mV),counter,marker\n", "{t},{x},{n},0"),
        lines("Time;L1;event\n", "23:59:0{t};{x};go"),
        lines("", "{n}" + "\t{x}" * 12 + "\t170000000{t}\t0"),
        lines("%OpenBCI\n%Sample Rate = 250 Hz\n", "{n}" + ", {x}" * 7 + ", 12:00:0{t}"),
        lines("", "{n}" + ", {x}" * 8 + ", , {ms}"),
        lines("EEG 1,Counter,Validation Indicator\n", "{x},{n},1"),
        lines("TimeStamp,RAW_TP9,Elements\n", "2020-01-01 12:00:0{t},{x}")
        + "2020-01-01 12:00:01,,/Marker/1",
        lines(
            "title:a, b:c\nTimestamp,EEG.Counter,EEG.T7,MarkerValueInt\n", "170000000{t},{n},{x},"
        ),
        lines("# Channel,1,2,3,4\nTime,T3,Trigger,Time_Offset,ADC_Sequence\n", "{t},{x},0,0,{n}"),
        lines("Time:250Hz,Epoch,L1,Event Id,Event Date,Event Duration\n", "{t},0,{x},,,")
        + "0.200,0,1.5,7:8,0.2:0.201,0:0\n",
        lines("", "{n}" + "\t{x}" * 5 + "\t170000000{t}\t0"),
        lines("%STOP\n", "{n}" + ",00{n}AF,FFFE{n}" * 4),
    ],
    "recording.easy": [lines("", "{n}000\t" * 8 + "0\t{ms}")],
    "described.dat": [lines("a title\n\n", "{n} {x} {x} 0 {ms}")],
    "rated.csv": [lines("", "{x}"), lines("L1\n", "{x}"), lines("", "{x},{n},{ms},0")],
    "rated.npy": [array_file(np.save, np.arange(40.0).reshape(2, 20) % 7)],
    "rated.npz": [array_file(np.savez, x=np.arange(60.0).reshape(3, 2, 10) % 7, y=[1, 2, 1])],
    "hypnogram.txt": [
        "*Duration_sec\t1200\n*Datafile\ta\nWake\t300\nN2\t900\nREM\t1200\n",
        "Start Time,End Time,Event,Duration\n[],[],[],[s]\n23:50:30,23:51:00,N2,30\n",
        "W\n" * 60 + "N2\n" * 180,
        "W\nN1\n2\n?\nREM\n",
        "onset,duration,stage\n0,30,W\n30,60,N2\n90,30,R\n",
        "epoch;stage\n1;W\n2;S4\n4;R\n",
        "Rate: 30 s\n\n23:59:30,000; Wake\n00:00:00,000; N1\n00:02:00,000; A\n",
        "SLEEP-S0\nSleep Stage\tTime [hh:mm:ss]\tEvent\tDuration[s]\nW\t23:51:00\tSLEEP-S0\t30\n",
    ],
    "hypnogram.xml": [
        "<a><EpochLength>30</EpochLength><SleepStage>0</SleepStage><SleepStage>5</SleepStage></a>",
        f"<a>{STAGE}30</Start><Duration>60</Duration></ScoredEvent></a>",
    ],
    "hypnogram.json": ['[-1, 2, 2.0, "W", null]'],
    "events.csv": [
        'onset,duration,trial_type,note\n1.5,2,left,"a,\nb"\n4,n/a,right,\n',
        "# orig_time : 2020-01-01 23:50:00\n# onset, duration, description\n1,0,a\n",
        "sample\tvalue\n20\t1\n",
        "TimeStamp,Code\n1577922601.5,sw_1\n",
    ],
    "card.yaml": [
        "files: 's{subject}.edf'\near: [L1]\nlabels: {1: 10}\nwindow: [0, 2]\nsfreq: 250\n",
        "files: a.txt\near: L\nexclude: {1: why}\nlayout: {skip: 3, channels: {L: 2}, scale: 2}\n",
    ],
}


def parse(path: Path) -> Any:
    if path.stem == "recording":
        return read_recording(path)
    if path.stem == "rated":
        return read_recording(path, sfreq=250)
    if path.stem == "described":
        return read_recording(path, layout=LAYOUT)
    if path.stem == "hypnogram":
        return read_hypnogram(path, 30, {"2": "N2"}, datetime(2020, 1, 1, 23, 50), 1200)
    if path.stem == "card":
        return load_card(path, {})
    raw = mne.io.RawArray(np.zeros((1, 500)), mne.create_info(1, 100, "eeg"), verbose="error")
    return add_events(raw.set_meas_date(1_577_922_600), path)


def damaged(text: str, rng: random.Random, is_binary: bool) -> bytes:
    for _ in range(rng.choice([1, 1, 2, 5])):
        start = rng.randrange(1 + min(len(text), rng.choice([150, len(text)])))
        stop = start + rng.choice([0, 0, 1, 1, 4, 30, len(text)])
        new = rng.choice(["", *rng.sample(JUNK, 4), text[start:stop] * 2])
        text = text[:start] + new + text[stop:]
    encodings = ["latin-1"] if is_binary else ["utf-8"] * 8 + ["utf-16", "latin-1"]
    content = text.encode(rng.choice(encodings), "replace")
    return content[:-1] if rng.random() < 0.05 else content


def give_up(*_: Any) -> None:
    raise TimeoutError(f"a try took over {SECONDS} s")


def main(tries: int = 100_000, seed: int = 0) -> None:
    resource.setrlimit(resource.RLIMIT_DATA, (BYTES, BYTES))
    signal.signal(signal.SIGALRM, give_up)
    warnings.simplefilter("ignore")
    rng, outcomes, faults = random.Random(seed), Counter[str](), set()
    samples = [(name, text) for name, texts in SAMPLES.items() for text in texts]
    with tempfile.TemporaryDirectory() as folder:
        for number in progress(range(-len(samples), tries), "Fuzzing", "file"):
            name, text = samples[number] if number < 0 else rng.choice(samples)
            path = Path(folder) / name
            is_binary = path.suffix in (".npy", ".npz")
            path.write_bytes(
                text.encode("latin-1") if number < 0 else damaged(text, rng, is_binary)
            )
            signal.alarm(SECONDS)
            try:
                parse(path)
                outcomes["read"] += number >= 0
            except Exception as error:
                if isinstance(error, EarnetError) and number >= 0:  # whole samples must be read
                    outcomes["refused"] += 1
                    continue
                outcomes["FAILED"] += 1
                frames = traceback.extract_tb(error.__traceback__)
                place = [f"{f.name}:{f.lineno}" for f in frames if "earnet" in f.filename][-1:]
                if (fault := f"{type(error).__name__} in {place}") not in faults:
                    faults.add(fault)
                    KEPT.mkdir(parents=True, exist_ok=True)
                    (KEPT / f"{number}_{name}").write_bytes(path.read_bytes())
                    print(f"{number}_{name}: {fault}: {error}", flush=True)
            finally:
                signal.alarm(0)
    print(dict(outcomes))
    sys.exit(bool(faults))


if __name__ == "__main__":
    if not all(word.isdecimal() for word in sys.argv[1:]) or len(sys.argv) > 3:
        sys.exit(__doc__)
    main(*map(int, sys.argv[1:]))
