"""The least κ at which Example II loses monotonicity within its horizon. It writes output/critical_kappa.png."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import mfg2gen

solver = mfg2gen.build(Path(__file__).with_name("monotonicity.py"))
coarse = solver.sweep({"kappa": np.arange(1, 21)}, events=True)
first = float(coarse.kappa[coarse.monotonicity_loss_time_to_go.notnull()].min())
fine = solver.sweep({"kappa": np.linspace(first - 1, first, 101)}, events=True)
critical = float(fine.kappa[fine.monotonicity_loss_time_to_go.notnull()].min())
print(f"w loses monotonicity by T = {solver.horizon} from kappa = {critical:.2f}")

mfg2gen.plot_sweep(coarse).axvline(critical, color="0.5", linestyle=":")
Path("output").mkdir(exist_ok=True)
plt.savefig("output/critical_kappa.png", dpi=160)
