"""Run by test_live.py inside a network namespace: real outlets, and the stream command's loop."""

import json
import socket
import sys
import threading
import time

import numpy as np

assert [name for _, name in socket.if_nameindex()] == ["lo"], "LSL would reach the network"

import pylsl  # noqa: E402

from earnet import EarnetError  # noqa: E402
from earnet.commands import streaming  # noqa: E402

SFREQ, found = 128, {}


def amplifier():
    info = pylsl.StreamInfo("amp", "EEG", 3, SFREQ, "float32", "amp")
    info.set_channel_labels(["Oz", "r1", "EEG L1"])
    info.set_channel_units("millivolts")
    return pylsl.StreamOutlet(info)


def decode(**arguments):
    try:
        streaming.run({"checkpoint": sys.argv[1], "timeout": "3", **arguments}, threading.Event())
    except EarnetError as error:
        found[arguments["source"]] = str(error)


def play(outlet, start, stop):
    """Faster than real time, with the timestamps of real time."""
    assert outlet.wait_for_consumers(20)
    outlet.push_chunk(millivolts[:, start:stop].T.tolist(), list(stamps[start:stop]))
    time.sleep(1)


millivolts, cues = np.load("signal.npy"), json.loads(sys.argv[2])
stamps = pylsl.local_clock() + np.arange(millivolts.shape[1]) / SFREQ
eeg, marks = (
    amplifier(),
    pylsl.StreamOutlet(pylsl.StreamInfo('Bob\'s "cues"', "Markers", 1, 0, "string", "c")),
)
options = {"markers": 'Bob\'s "cues"', "duration": "2", "output": "out.csv", "outlet": "answers"}
session = threading.Thread(target=decode, kwargs={"source": "lsl:amp", "max_lag": "99", **options})
session.start()
answers = pylsl.StreamInlet(pylsl.resolve_byprop("name", "answers", timeout=20)[0])
answers.open_stream(20)
assert marks.wait_for_consumers(20)
marks.push_sample(["geöffnet".encode("latin-1")], stamps[0])
for onset, text in cues:
    marks.push_sample([text], stamps[0] + onset)
play(eeg, 0, 600)
play(eeg, 700, 1400)  # after a gap
del eeg
play(eeg := amplifier(), 1500, None)  # after a restart
found["answers"] = [row[0] for row in answers.pull_chunk(0.5)[0]]
decode(source="lsl:anp", timeout="0.3")
session.join(30)
print(json.dumps(found))
