"""Commands on a model file. Each docstring is the command's help."""

from argparse import Namespace
from pathlib import Path

import mfg2gen
from mfg2gen.base.files import located
from mfg2gen.errors import ModelError, unknown


def examples() -> dict[str, Path]:
    """Return the example files that define a model. The scripts beside them do not."""
    files = sorted((Path(mfg2gen.__file__).parent / "examples").glob("*.py"))
    return {path.stem: path for path in files if b"\nmodel = Model(" in path.read_bytes()}


def new(options: Namespace) -> None:
    """Write a model file to start from."""
    available = examples()
    example = options.example.removesuffix(".py")
    if example not in available:
        raise ModelError(unknown("example", example, available))
    path = located(options.model)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(path, "xb") as file:
            file.write(available[example].read_bytes())
    except OSError as error:
        raise ModelError(f"Cannot write {path}: {error.strerror}. Choose another name.") from error
    command = f"equilibria {path} --from SHARES" if b"states=" in available[example].read_bytes() else f"solve {path}"
    print(f"Wrote {path}. Edit it, and then run `mfg2gen check {path}` and `mfg2gen {command}`.")


def build(options: Namespace) -> None:
    """Write the model's Cython kernels to a folder, and compile them."""
    from mfg2gen.compiling.folder import package_name

    mfg2gen.build(options.model, options.out)
    folder = Path(options.out, package_name(Path(options.model).stem))
    print(f"Built {folder}. Load it with mfg2gen.load({str(folder)!r}).")


def show(options: Namespace) -> None:
    """Print the derived equations, or the emitted kernels."""
    from mfg2gen.emit.source import emit
    from mfg2gen.pipeline import derivation_of
    from mfg2gen.symbolic.equations import equations_of

    derivation = derivation_of(options.model)
    if options.code:
        source = emit(derivation)
        print(source.code or source.loops)
    else:
        equations = equations_of(derivation)._listing()
        print(equations.latex() if options.latex else equations.text())


def check(options: Namespace) -> int:
    """Test the assumptions, the identities, and the kernels against SymPy."""
    report = mfg2gen.check(options.model)
    for finding in report:
        print(finding.line(finding.sign))
    print(report.conclusion())
    return 0 if report.ok else 1
