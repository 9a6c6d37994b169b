"""Set up and run the tests. Arguments go to pytest."""

import sys

from environment import ROOT, run_in_environment

if __name__ == "__main__":
    run_in_environment(["-m", "pytest", *sys.argv[1:]], extra="dev", cwd=ROOT)
