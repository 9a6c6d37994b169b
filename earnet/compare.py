"""Set finished runs side by side, such as two sensors or two methods.

usage: earnet compare runs=[FOLDER,FOLDER,...] output=FOLDER [methods=NAME,...]

  runs     the folders of two runs or more; each is compared with the first, paired by subject
  output   the folder for report.html and compare.csv
  methods  those to compare, each with itself in the first run, or all. By default each run's
           leading method is compared with the first run's. For signal checks, the measures
"""

import sys
from pathlib import Path

from earnet.support.console import listed, parse_arguments, plain_messages
from earnet.support.errors import EarnetError
from earnet.support.outputs import Outputs, names_in
from earnet.support.sharing import short_names


def main() -> None:
    arguments = parse_arguments(sys.argv[1:], ["runs", "output"], ["methods"], __doc__)
    names = listed(arguments["runs"])
    output = Path(arguments["output"]).expanduser()
    folders = [Path(name).expanduser() for name in names]
    if len({folder.resolve() for folder in folders}) < max(2, len(folders)):
        raise EarnetError("Give two runs or more, each once, as in runs=[first,second].")
    outputs = Outputs(output, "compare")
    outputs.require_free(["report.html", "compare.csv"])
    from earnet.report.comparing.page import write_comparison  # late, since it is slow to import
    from earnet.report.comparing.stored import StoredRun

    runs = [*map(StoredRun.read, folders, short_names(names))]
    with outputs.staged() as staging:
        answer = write_comparison(runs, listed(arguments.get("methods", "")), staging)
        outputs.require_free(names_in(staging))
        outputs.delete(outputs.unchanged())  # an earlier comparison may have had more figures
    print(answer)
    print(f"Report: {output / 'report.html'}")


if __name__ == "__main__":
    with plain_messages():
        main()
