"""Check earnet on your GPU, and write a table of the results: `python scripts/gpu_check.py`.

It sets up `.venv`, holds CUDA's results equal to the CPU's, and times the benchmarks. Each part
ends within 8 minutes, and adds its rows to the table as it goes. Nothing is sent anywhere.

For a GPU machine with no network, run `--here --pack DIR` on a connected one. Copy the checkout
and DIR over, and run `--here --unpack DIR` there.
"""

import argparse
import csv
import json
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from environment import ROOT, run_in_environment
from gpu_pack import CARDS, pack, recordings, unpack

PART_SECONDS = 450
SPLITS = dict(zip(CARDS, ("leave_run_out", "leave_session_out"), strict=True))
MOST_DIFFERENT = 0.01  # the share of decisions that rounding may change
BENCHMARKS = {
    "cohort": ["paper_cohort"],
    "kernels": ["himalaya_search", "krr_predict", "cca"],
    "reservoirs": ["resdag_grid", "triton_loops"],
    "features": ["tangent_space", "fuzzy_entropy"],
}
PARTS = ("tests", "job", *BENCHMARKS)
PASSED, FAILED, NOT_RUN = "passed", "FAILED", "not run"
NAME_DEVICE = """
import sys, torch, earnet
from earnet.accelerated.devices import accelerator
from earnet.support.console import plain_messages
with plain_messages():
    on_gpu = accelerator({"accelerator": sys.argv[1]}, key="--device") == "cuda"
name = torch.cuda.get_device_name() if on_gpu else "no GPU (a rehearsal)"
print(f"earnet {earnet.__version__}, torch {torch.__version__}, {name}")
"""
Row = tuple[str, str, str]  # the check, its result, and its figures


@dataclass
class Part:
    """Runs one part's commands, until its time is up."""

    device: str
    deadline: float

    def python(self, *words: object) -> tuple[str, str]:
        """Give whether `python WORDS` passed, and what it printed or its last complaint."""
        command, seconds = [sys.executable, *map(str, words)], self.deadline - time.monotonic()
        try:
            done = subprocess.run(command, cwd=ROOT, capture_output=True, timeout=max(0, seconds))
        except subprocess.TimeoutExpired:
            return FAILED, "Its part ran out of time."
        printed, complaints = (text.decode(errors="replace") for text in (done.stdout, done.stderr))
        if not done.returncode:
            return PASSED, printed
        print(printed[-3000:], complaints[-3000:], sep="\n", file=sys.stderr)
        return FAILED, _last_line(complaints) or _last_line(printed)

    def tests(self) -> Iterator[Row]:
        os.environ["EARNET_TEST_DEVICE"] = self.device
        workers = ["-n", "auto", "--maxprocesses", "6"] if find_spec("xdist") else []
        result, text = self.python("-m", "pytest", "-q", "-m", "gpu", *workers)
        summary = _last_line(text)
        yield "equality tests", result if "passed" in summary else FAILED, summary

    def job(self, data: Path) -> Iterator[Row]:
        if not (names := [name for name in CARDS if (data / name).is_dir()]):
            yield (
                "ssvep_ecr on real data",
                NOT_RUN,
                "Run `earnet fetch`, and give `--data .`",
            )
        for name in names:
            with tempfile.TemporaryDirectory() as folder:
                yield f"ssvep_ecr on {name}", *self._on_both_devices(data / name, Path(folder))

    def benchmarks(self, names: list[str]) -> Iterator[Row]:
        for name in names:
            result, text = self.python("scripts/benchmark.py", "--device", self.device, name)
            figures = re.findall(r"^  (.{38})(.*)", text, re.M)
            yield name, result, "; ".join(f"{k.strip()}: {v}" for k, v in figures) or text

    def _on_both_devices(self, card: Path, folder: Path) -> tuple[str, str]:
        seconds, decisions = [], []
        for number, device in enumerate((self.device, "cpu")):
            words = ["+experiment=ssvep_ecr", f"data.path={card}", f"split={SPLITS[card.name]}"]
            words += [f"trainer.accelerator={device}", "logger.mode=disabled", "cache=false"]
            run, began = folder / str(number), time.monotonic()
            result, text = self.python("-m", "earnet.train", *words, f"hydra.run.dir={run}")
            if result == FAILED:
                return result, text
            seconds.append(time.monotonic() - began)
            decisions.append(_decisions(run / "predictions.csv"))
        changed = sum(answer != decisions[0].get(place) for place, answer in decisions[1].items())
        methods = json.loads((folder / "0/metrics.json").read_text())["methods"]
        scores = ", ".join(f"{name} {methods[name]['score']:.1%}" for name in ("auto", "ear"))
        return PASSED if changed <= MOST_DIFFERENT * len(decisions[1]) else FAILED, (
            f"{seconds[0]:.0f} s, and {seconds[1]:.0f} s on the CPU; {scores}; "
            f"{changed} of {len(decisions[1]):,} decisions differ"
        )


def _decisions(path: Path) -> dict[tuple[str, ...], str]:
    with path.open(encoding="utf-8", newline="") as file:
        rows = csv.DictReader(file)
        return {(row["method"], row["fold"], row["trial"]): row["predicted"] for row in rows}


def _last_line(text: str) -> str:
    return text.strip().rpartition("\n")[2]


def check(device: str, parts: list[str], data: Path, output: Path) -> bool:
    """Append each part's rows to `output`, and say whether none failed."""

    def write(line: str) -> None:
        print(line, flush=True)
        with output.open("a", encoding="utf-8") as file:
            print(line, file=file)

    result, text = Part(device, time.monotonic() + PART_SECONDS).python("-c", NAME_DEVICE, device)
    if result == FAILED:
        return False
    write(f"\n{text.strip()}, {platform.platform()}\n\n| Check | Result | Figures |\n|---|---|---|")
    results = []
    for name in parts:
        print(f"Running the part '{name}'.", file=sys.stderr, flush=True)
        part = Part(device, time.monotonic() + PART_SECONDS)
        of_part = {"tests": part.tests(), "job": part.job(data)}
        for row in of_part.get(name) or part.benchmarks(BENCHMARKS[name]):
            write(f"| {' | '.join(row)} |")
            results.append(row[1])
    return FAILED not in results


def main(given: argparse.Namespace) -> None:
    if unknown := [name for name in given.parts if name not in PARTS]:
        sys.exit(f"Error: there is no part '{unknown[0]}'. Choose from: {', '.join(PARTS)}.")
    if not given.here:
        run_in_environment([__file__, *sys.argv[1:], "--here"], extra="benchmark")
    if given.pack:
        return pack(given.pack, given.data or recordings(), given.python)
    with tempfile.TemporaryDirectory() as scratch:
        paths, data = [ROOT], recordings()
        if given.unpack:
            site, data = unpack(given.unpack, Path(scratch))
            paths.append(site)
        earlier = os.environ.get("PYTHONPATH", "")
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [*map(str, paths), earlier]))
        os.environ["ORT_DISABLE_TELEMETRY"] = "1"
        data = (given.data or data).resolve()
        sys.exit(not check(given.device, given.parts or list(PARTS), data, given.output))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"by default all: {', '.join(PARTS)}")
    add("--device", choices=["cuda", "cpu"], default="cuda", help="cpu rehearses, on small inputs")
    add("--here", action="store_true", help="use this Python, and not .venv")
    add("--output", type=Path, default=Path("gpu_check.md"), help="the table is appended to it")
    add("--data", type=Path, help=f"the folder that holds {' or '.join(CARDS)}")
    add("--pack", type=Path, metavar="DIR", help="only gather what an offline machine lacks")
    add("--python", default="3.12", help="the version of Python on that machine")
    add("--unpack", type=Path, metavar="DIR", help="use what --pack gathered")
    main(parser.parse_intermixed_args())
