"""Task and rest in short windows, and Jeong & Jeong's vigilance protocol simulated."""

from earnet.simulate.vigilance import vigilance_simulator

from .blocks import BlockData


class VigilanceData(BlockData):
    default_band = (1.0, 50.0)
    simulate = vigilance_simulator()
