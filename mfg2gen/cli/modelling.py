"""Commands on a model file. Each docstring is the command's help."""

from argparse import Namespace
from pathlib import Path

import mfg2gen
from mfg2gen.errors import ModelError, unknown


def examples() -> dict[str, Path]:
    """The example files that define a model. The scripts beside them do not."""
    files = sorted((Path(mfg2gen.__file__).parent / "examples").glob("*.py"))
    return {path.stem: path for path in files if b"\nmodel = Model(" in path.read_bytes()}


def new(options: Namespace) -> None:
    """Write a model file to start from."""
    available = examples()
    example = options.example.removesuffix(".py")
    if example not in available:
        raise ModelError(unknown("example", example, available))
    path = Path(options.model)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(path, "xb") as file:
            file.write(available[example].read_bytes())
    except OSError as error:
        raise ModelError(f"Cannot write {path}: {error.strerror}. Choose another name.") from error
    print(f"Wrote {path}. Edit it, and then run `mfg2gen check {path}` and `mfg2gen solve {path}`.")


def build(options: Namespace) -> None:
    """Write the model's Cython kernels to a folder, and compile them."""
    from mfg2gen.compiling.folder import package_name

    mfg2gen.build(options.model, options.out)
    folder = Path(options.out, package_name(Path(options.model).stem))
    print(f"Built {folder}. Load it with mfg2gen.load({str(folder)!r}).")


def show(options: Namespace) -> None:
    """Print the derived equations, or the emitted kernels."""
    from mfg2gen.emit.source import emit
    from mfg2gen.symbolic import display

    equations = mfg2gen.derive(options.model)
    print(emit(equations).code if options.code else (display.latex if options.latex else display.text)(equations))


def check(options: Namespace) -> int:
    """Test the assumptions, the identities, and the kernels against SymPy."""
    report = mfg2gen.check(options.model)
    for finding in report:
        print(finding.line("no" if finding.is_lacking else finding.status))
    print(
        "The derivation and the kernels are right."
        if report.ok
        else "The model or its kernels failed a test above: do not trust its results."
    )
    return 0 if report.ok else 1
