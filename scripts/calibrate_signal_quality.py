"""Prints the default `Calibration`: the one that fits POS on simulated traces."""

from rppg_dl.models import create_model
from rppg_dl.simulation.traces import simulate_batch
from rppg_dl.training.calibration import fit_calibration, outcomes

batches = (simulate_batch(seed, clips=32, regions=40, length=432) for seed in range(24))
print(fit_calibration(*outcomes(create_model("pos"), batches)))
