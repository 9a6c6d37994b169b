"""Run by test_live.py inside a network namespace: two headbands, as muse-lsl announces them."""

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


def outlet(kind, source_id, labels):
    info = pylsl.StreamInfo("Muse", kind, len(labels), SFREQ, "float32", source_id)
    info.set_channel_labels(labels)
    info.set_channel_units("millivolts")
    return pylsl.StreamOutlet(info)


def decode(case, **arguments):
    given = {"checkpoint": sys.argv[1], "source": "lsl:Muse", "timeout": "3", **arguments}
    try:
        streaming.run(given, threading.Event())
    except EarnetError as error:
        found[case] = str(error)


others = [outlet(kind, "second", ["X", "Y", "Z"]) for kind in ("PPG", "ACC")]
decode("no EEG", timeout="1")
first, second = (outlet("EEG", name, ["Oz", "R1", "L1"]) for name in ("first", "second"))
decode("two")
marks = pylsl.StreamOutlet(pylsl.StreamInfo("cues", "Markers", 1, 0, "string", "c"))
options = {"source_id": "second", "markers": "cues", "output": "out.csv", "max_lag": "99"}
session = threading.Thread(target=decode, args=["one"], kwargs=options)
session.start()
assert second.wait_for_consumers(20) and marks.wait_for_consumers(20)
millivolts, lsl_now, unix_now = np.load("signal.npy"), pylsl.local_clock(), time.time()
for onset, text in json.loads(sys.argv[2]):
    marks.push_sample([text], lsl_now + onset)
time.sleep(0.5)
second.push_chunk(millivolts.T.tolist(), list(unix_now + np.arange(millivolts.shape[1]) / SFREQ))
session.join(30)
print(json.dumps(found))
