"""Set up and run the tests. Arguments go to pytest."""

import sys

from environment import ROOT, run_in_environment

if __name__ == "__main__":
    in_parallel = ["-n", "auto", "--maxprocesses", "4", "--dist", "loadgroup"]
    run_in_environment(["-m", "pytest", *in_parallel, *sys.argv[1:]], extra="dev", cwd=ROOT)
