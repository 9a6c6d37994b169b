"""Files in the layouts that devices write, byte by byte."""

import struct

import numpy as np


def write_xdf(path, streams):
    """Each stream is a name, a nominal rate, labels, timestamps, rows, and perhaps a type."""

    def chunk(tag, content):
        return b"\x04" + struct.pack("<IH", len(content) + 2, tag) + content

    content = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    for number, (name, rate, labels, stamps, rows, *kind) in enumerate(streams):
        own, is_text = struct.pack("<I", number), np.asarray(rows).dtype.kind == "U"
        described = "".join(f"<channel><label>{c}</label><unit>mV</unit></channel>" for c in labels)
        header = (
            f"<info><name>{name}</name><type>{kind[0] if kind else 'EEG' if rate else 'Any'}</type>"
            f"<channel_count>{len(labels)}</channel_count><nominal_srate>{rate}</nominal_srate>"
            f"<channel_format>{'string' if is_text else 'float32'}</channel_format>"
            f"<desc><channels>{described}</channels></desc></info>"
        )
        if is_text:
            body = b"".join(
                struct.pack("<Bd", 8, t) + b"".join(bytes([1, len(x)]) + x.encode() for x in row)
                for t, row in zip(stamps, np.reshape(rows, (len(stamps), -1)), strict=True)
            )
        else:
            samples = np.zeros(
                len(stamps), [("n", "u1"), ("t", "<f8"), ("x", "<f4", (len(labels),))]
            )
            samples["n"], samples["t"], samples["x"] = 8, stamps, rows
            body = samples.tobytes()
        content += chunk(2, own + header.encode())
        content += chunk(3, own + b"\x04" + struct.pack("<I", len(stamps)) + body)
    path.write_bytes(content)
    return path


def write_edf(path, signals, records, unit="uV", starts=None, notes=(), encoding="utf-8"):
    """Whole numbers by channel, in records of 1 s. `starts` makes it EDF+D; `.bdf` has 24 bits."""
    width, rows = 2 + (path.suffix == ".bdf"), dict(signals)
    top = 2 ** (8 * width - 1) - 1
    blocks = [
        np.asarray(x, "<i4").reshape(records, -1, 1).view("u1")[..., :width] for x in rows.values()
    ]
    if starts is not None or notes:
        texts = [f"+{s:g}\x14\x14\0" for s in (range(records) if starts is None else starts)]
        texts[0] += "".join(f"+{onset:g}\x14{text}\x14\0" for onset, text in notes)
        padded = b"".join(text.encode(encoding).ljust(120 * width, b"\0") for text in texts)
        blocks.append(np.frombuffer(padded, "u1").reshape(records, -1, width))
        rows[f"{path.suffix[1:].upper()} Annotations"] = None
    n, plus = len(rows), f"{path.suffix[1:].upper()}+{'C' if starts is None else 'D'}"
    fixed = {"X X X X": 80, "Startdate 01-JAN-2020 X X X": 80, "01.01.20": 8, "23.50.00": 8}
    head = "".join(text.ljust(size) for text, size in fixed.items())
    head += f"{256 * (n + 1):<8}{plus * (n > len(signals)):<44}{records:<8}{1:<8}{n:<4}"
    fields = [(rows, 16), ([""] * n, 80), ([unit] * n, 8), *[([-top] * n, 8), ([top] * n, 8)] * 2]
    fields += [([""] * n, 80), ([block.shape[1] for block in blocks], 8), ([""] * n, 32)]
    head += "".join(str(value).ljust(size) for values, size in fields for value in values)
    version = b"\xffBIOSEMI" if width == 3 else b"0       "
    path.write_bytes(version + head.encode("latin-1") + np.concatenate(blocks, axis=1).tobytes())
    return path


def write_brainvision(path, microvolts, markers, points_to=None, unit="\u00b5V"):
    """At 200 Hz. Each marker is a type, a text and a sample counted from 0."""
    stem, channels = points_to or path.stem, range(1, len(microvolts) + 1)
    common = f"\n\n[Common Infos]\nCodepage=UTF-8\nDataFile={stem}.eeg\n"
    path.write_text(
        f"Brain Vision Data Exchange Header File Version 1.0{common}MarkerFile={stem}.vmrk\n"
        f"DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels={len(channels)}\n"
        "SamplingInterval=5000\n\n[Binary Infos]\nBinaryFormat=INT_16\n\n[Channel Infos]\n"
        + "".join(f"Ch{n}=L{n},,1,{unit}\n" for n in channels),
        "utf-8",
    )
    lines = [f"Mk{n}={a},{b},{s + 1},1,0\n" for n, (a, b, s) in enumerate(markers, start=1)]
    head = f"Brain Vision Data Exchange Marker File, Version 1.0{common}\n[Marker Infos]\n"
    path.with_suffix(".vmrk").write_text(head + "".join(lines), "utf-8")
    microvolts.T.astype("<i2").tofile(path.with_suffix(".eeg"))
    return path
