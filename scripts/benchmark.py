"""Time earnet beside its peers: `python scripts/benchmark.py [OPTIONS] [NAME ...]`.

Needs `pip install -e ".[benchmark]"`. Inputs are simulated. Exits non-zero if results differ
from the peer's.
"""

import argparse
import os
import platform
import sys

# These force an old OpenBLAS kernel, which would slow the peers down.
os.environ.pop("OPENBLAS_CORETYPE", None)
os.environ.pop("OPENBLAS_L2_SIZE", None)

from earnet.support.startup import share_cores

if __name__ == "__main__":
    share_cores()  # as the commands do, before NumPy and torch load

import threadpoolctl
import torch
from benchmarks import (
    bank,
    calibration,
    commands,
    deep,
    doors,
    electrodes,
    esn,
    export,
    fbcsp,
    gpu,
    growth,
    live,
    measure,
    pipeline,
    reading,
    sleep,
    ssvep,
    state,
    waveforms,
)

from earnet.accelerated.devices import accelerator
from earnet.support.console import plain_messages

BENCHMARKS = {
    function.__name__: function
    for function in (
        doors.doors,
        ssvep.krr_search,
        ssvep.krr_predict,
        ssvep.cca,
        ssvep.nystrom,
        ssvep.fold_memory,
        esn.esn_grid,
        pipeline.narma10,
        pipeline.mackey_glass,
        deep.deep_grid,
        deep.nvar_grid,
        pipeline.eegnet_step,
        fbcsp.fbcsp,
        fbcsp.filter_bank,
        state.tangent_space,
        calibration.calibrate,
        electrodes.electrode_choice,
        waveforms.xdawn,
        waveforms.lag_ridge,
        sleep.fuzzy_entropy,
        sleep.sleep_night,
        bank.feature_bank,
        reading.read_text,
        live.live,
        export.onnx_decision,
        export.onnx_start_up,
        commands.start_up,
        commands.default_runs,
        commands.night_command,
        commands.esn_fold,
        commands.busy_cores,
        commands.fused_loops,
        growth.state_cohort,
        growth.long_recording,
        gpu.paper_cohort,
        gpu.himalaya_search,
        gpu.resdag_grid,
        gpu.triton_loops,
    )
}


def main(names: list[str], device: str, against: str, only: str) -> None:
    os.environ[measure.ONLY] = only.replace(",", " ")
    os.environ[measure.AGAINST] = against
    os.environ[measure.DEVICE] = accelerator({"accelerator": device}, key="device")
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"Error: no benchmark {', '.join(unknown)}. Choose from: {', '.join(BENCHMARKS)}.")
    pools = {
        f"{pool['internal_api']} {pool.get('architecture', '')} x{pool['num_threads']}"
        for pool in threadpoolctl.threadpool_info()
    }
    print(f"{platform.machine()}, {os.cpu_count()} cores, torch {torch.__version__}; {pools}")
    if device == "cuda":
        print(f"earnet runs on {torch.cuda.get_device_name()}. Peers run on the CPU unless said.")
    for name in names or BENCHMARKS:
        print(f"\n{name}: {BENCHMARKS[name].__doc__}", flush=True)
        BENCHMARKS[name]()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    parser.add_argument("--device", choices=["cpu", "cuda"], default="cpu")
    parser.add_argument("--against", default="", metavar="COMMIT", help="also time its whole runs")
    only = "the experiments, sizes and doors that doors times, such as erp_auto,small,commands"
    parser.add_argument("--only", default="", metavar="NAME,...", help=only)
    with plain_messages():
        main(**vars(parser.parse_intermixed_args()))
