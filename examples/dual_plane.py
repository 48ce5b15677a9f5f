"""Example I's Θ on the plane of υ, and where it ceases to invert U. It writes output/dual_plane.png.

At T, U is the identity, and so is Θ. Going back in time U flattens, and the band of υ that it reaches without folding
narrows. The simplex leaves the band when w loses monotonicity, with 0.574 to go.
"""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.patches import Patch

import mfg2gen

solver = mfg2gen.build(Path(__file__).with_name("shock.py"))
axis, zeta = np.linspace(0, 1.2, 61), np.linspace(0, 1, 41)

figure, panels = plt.subplots(1, 3, figsize=(10, 3.7), sharey=True, layout="constrained")
for ax, tau in zip(panels, (0.15, 0.35, 0.55), strict=True):
    with warnings.catch_warnings(action="ignore", category=mfg2gen.ResultWarning):  # It counts the NaN.
        Theta = solver.Theta((axis, axis[:, None]), solver.horizon - tau)
    print(f"With {tau} to go, Theta inverts U at {np.mean(Theta.count == 1):.0%} of the points.")
    colours = ax.pcolormesh(axis, axis, Theta[0], vmin=-0.5, vmax=1.5, shading="nearest")
    (line,) = ax.plot(*solver.U((zeta, 1 - zeta), solver.horizon - tau), color="C3", label="U on the simplex")
    ax.set(aspect="equal", facecolor="0.85", xlabel=r"$\upsilon^1$", title=f"$T - t = {tau}$")
panels[0].set_ylabel(r"$\upsilon^2$")
figure.colorbar(colours, ax=panels, label=r"$\Theta^1$", extend="both", shrink=0.8)
figure.legend(handles=[line, Patch(color="0.85", label="no inverse")], loc="outside lower center", ncols=2)
Path("output").mkdir(exist_ok=True)
figure.savefig("output/dual_plane.png", dpi=160)
