from semsyntax.front.simulating import monte_carlo, simulate
from semsyntax.resampling.bollen_stine import BollenStine
from semsyntax.resampling.bootstrap import DrawCounts
from semsyntax.resampling.calibration import Calibration
from semsyntax.simulation.power import rmsea_power, rmsea_sample_size
from semsyntax.simulation.study import MonteCarlo

__all__ = [
    "BollenStine",
    "Calibration",
    "DrawCounts",
    "MonteCarlo",
    "monte_carlo",
    "rmsea_power",
    "rmsea_sample_size",
    "simulate",
]
