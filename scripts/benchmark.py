"""Time earnet beside its peers: `python scripts/benchmark.py [NAME ...]`.

Needs `pip install -e ".[benchmark]"`. Inputs are simulated. Exits non-zero if results differ
from the peer's; a missed speed target is printed, and is not an error.
"""

import os
import platform
import sys

# These force an old OpenBLAS kernel, which would slow the peers down.
os.environ.pop("OPENBLAS_CORETYPE", None)
os.environ.pop("OPENBLAS_L2_SIZE", None)

import threadpoolctl
import torch
from benchmarks import bank, esn, fbcsp, live, reading, sleep, ssvep

BENCHMARKS = {
    function.__name__: function
    for function in (
        ssvep.krr_search,
        ssvep.krr_predict,
        ssvep.cca,
        ssvep.nystrom,
        ssvep.fold_memory,
        esn.esn_grid,
        fbcsp.fbcsp,
        fbcsp.filter_bank,
        sleep.fuzzy_entropy,
        sleep.sleep_night,
        bank.feature_bank,
        reading.read_text,
        live.live,
    )
}


def main(names: list[str]) -> None:
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"Error: no benchmark {', '.join(unknown)}. Choose from: {', '.join(BENCHMARKS)}.")
    pools = {
        f"{pool['internal_api']} {pool.get('architecture', '')} x{pool['num_threads']}"
        for pool in threadpoolctl.threadpool_info()
    }
    print(f"{platform.machine()}, {os.cpu_count()} cores, torch {torch.__version__}; {pools}")
    for name in names or BENCHMARKS:
        print(f"\n{name}: {BENCHMARKS[name].__doc__}", flush=True)
        BENCHMARKS[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
