"""The package layout. `symbolic/` and `examples/` install inside `mfg2gen`, since other projects own those names."""

from setuptools import find_packages, setup

setup(
    packages=sorted(
        {*find_packages(include=["mfg2gen*"]), "mfg2gen.symbolic", "mfg2gen.symbolic.network", "mfg2gen.examples"}
    ),
    package_dir={"mfg2gen": "mfg2gen", "mfg2gen.symbolic": "symbolic", "mfg2gen.examples": "examples"},
    package_data={"mfg2gen": ["py.typed"], "mfg2gen.kernels": ["*.h", "*.pyx", "*.pxi", "*/*.pxi"]},
)
