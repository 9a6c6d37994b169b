"""Set up and run the main job. Arguments go to `earnet.train`."""

import sys

from environment import run_in_environment

if __name__ == "__main__":
    words = sys.argv[1:]
    if not any(word.startswith("+experiment=") for word in words):
        words.insert(0, "+experiment=ssvep_ecr")
    run_in_environment(["-m", "earnet.train", *words])
