"""The time to go at the first shock against the noise η, beside its closed form. It writes output/shock_time.png."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import mfg2gen

solver = mfg2gen.build(Path(__file__).with_name("synchronisation.py"))
eta = np.linspace(0, 0.48, 25)
data = solver.sweep({"eta": eta}, horizon=12, parameters={"rho": 0}, events=True)
exact = (np.pi - np.arccos(2 * eta)) / np.sqrt(1 - 4 * eta**2)
print(f"largest difference from the closed form: {np.abs(data.shock_time_to_go.values - exact).max():.1e}")

ax = mfg2gen.plot_sweep(data, "shock_time_to_go")
ax.plot(eta, exact, "k:", label=r"$(\pi - \arccos 2\eta) / \sqrt{1 - 4\eta^2}$")
ax.legend()
Path("output").mkdir(exist_ok=True)
plt.savefig("output/shock_time.png", dpi=160)
