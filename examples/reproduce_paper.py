"""The figures of the paper's Examples I and II, at its settings, written to output/."""

from pathlib import Path

from mfg2gen.cli.main import main

for name in ("shock", "monotonicity"):
    model = Path(__file__).with_name(f"{name}.py")
    settings = ["-n", "200", "--dt", "1e-5", "--upsilon-range", "-2", "2"]
    if status := main(["compare", str(model), *settings, "--plot", f"output/{name}.png"]):
        raise SystemExit(status)
