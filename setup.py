"""The package layout. `symbolic/` and `examples/` install inside `mfg2gen`, since other projects own those names."""

from setuptools import setup

PARTS = [
    "checking",
    "cli",
    "compiling",
    "emit",
    "examples",
    "formulas",
    "kernels",
    "results",
    "solving",
    "sweeps",
    "symbolic",
]

setup(
    packages=["mfg2gen", *(f"mfg2gen.{part}" for part in PARTS)],
    package_dir={"mfg2gen": "mfg2gen", "mfg2gen.symbolic": "symbolic", "mfg2gen.examples": "examples"},
    package_data={"mfg2gen": ["py.typed"], "mfg2gen.kernels": ["*.h", "*.pxi", "*.pyx"]},
)
