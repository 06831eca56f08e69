"""The compiled kernels. Their sources, with what each takes and returns, are in csrc/."""

from importlib.util import find_spec

if find_spec(f"{__name__}.amd") is None:
    raise ImportError(
        "csdrcore's compiled kernels are not built in this checkout. Run `pip install -e .` in it, "
        "or run `pip install .` and import csdrcore from another folder."
    )
