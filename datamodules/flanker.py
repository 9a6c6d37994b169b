"""Task and rest in windows of a whole trial, and the recordings of Paul et al. simulated."""

from earnet.simulate.head import EAR_CANAL, SCALP
from earnet.simulate.vigilance import Cohort, vigilance_simulator

from .blocks import BlockData

EAR_CHANNELS, SCALP_CHANNELS = list(EAR_CANAL), list(SCALP)[:25]
COHORTS = {
    "tiny": Cohort(2, 4, 4, 125.0, EAR_CHANNELS[1:5], ["Fz", "T7", "T8"], (6, 6)),
    "demo": Cohort(3, 8, 8, 250.0, EAR_CHANNELS, SCALP_CHANNELS, (6, 6)),
    "paper": Cohort(3, 8, 8, 500.0, EAR_CHANNELS, SCALP_CHANNELS, (6, 6)),
}


class FlankerData(BlockData):
    default_band = (1.0, 58.0)
    longest_window = 6.0
    simulate = vigilance_simulator(COHORTS)
