"""Write a study's simulated recordings and card, as a template for a dataset of one's own.

earnet simulate +experiment=NAME output=FOLDER [size=tiny]
"""

from pathlib import Path

from omegaconf import DictConfig

from earnet.commands.config import build_data, launch, plain
from earnet.commands.ranges import check_ranges
from earnet.support.errors import EarnetError
from earnet.support.outputs import Outputs, names_in
from earnet.support.startup import heavy_imports


def simulate(config: DictConfig) -> None:
    settings = plain(config)
    if settings["output"] is None or settings["data"].get("path") is not None:
        raise EarnetError("Give output=FOLDER, and leave data.path unset.")
    check_ranges(settings)
    folder = Path(str(settings["output"])).expanduser()
    outputs = Outputs(folder, "simulate")
    outputs.require_free(names_in(folder))  # the card would take any other file for a recording
    with heavy_imports():  # the datamodule imports torch
        dataset = build_data(settings).dataset
    with outputs.staged() as staging:
        dataset.save(staging)
        outputs.delete(outputs.unchanged())
    print(f"Wrote {len(dataset.recordings)} simulated recordings and their card to {folder}")


if __name__ == "__main__":
    launch(simulate, "simulate")
