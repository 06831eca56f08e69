"""Builds each kernel in csrc/ as csdrcore._kernels.<name>.

CSDRCORE_BOUNDS_CHECK=1 gives a slower build that checks every array index.
CSDRCORE_KERNELS=baseline or scalar gives the innermost loops that ARM or MSVC would get.
"""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

checked = os.environ.get("CSDRCORE_BOUNDS_CHECK") == "1"
variant = os.environ.get("CSDRCORE_KERNELS", "")
if variant not in ("", "baseline", "scalar"):
    raise SystemExit(f"CSDRCORE_KERNELS must be baseline or scalar, not {variant!r}")
build_base = f"build/{'checked' if checked else 'release'}{variant and '-'}{variant}"
flags = [] if os.name == "nt" else ["-O1" if checked else "-O3", "-g0", "-fno-math-errno"]

# Cython's memoryview support goes into one module, which more than halves the build time.
support = Extension("csdrcore._kernels._support", [f"{build_base}/c/_support.c"], extra_compile_args=flags)
headers = [header.as_posix() for header in Path("csrc").rglob("*.h")]
kernels = [
    Extension(
        f"csdrcore._kernels.{source.stem}",
        [source.as_posix()],
        include_dirs=["csrc", "csrc/solver"],
        depends=headers if source.parent.name == "solver" else [],
        # Cython's own complex type multiplies inline, where C99's calls a library to treat infinities.
        define_macros=[("CYTHON_CCOMPLEX", "0"), *[(f"CSDRCORE_{variant.upper()}", "1")] * bool(variant)],
        extra_compile_args=flags,
    )
    for source in sorted(Path("csrc").glob("*/*.pyx"))
]

Path(build_base, "c").mkdir(parents=True, exist_ok=True)
setup(
    ext_modules=cythonize(
        [*kernels, support],
        shared_utility_qualified_name=support.name,
        build_dir=f"{build_base}/c",
        include_path=["csrc", "csrc/solver"],
        compiler_directives={
            "language_level": 3,
            "boundscheck": checked,
            "initializedcheck": checked,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    ),
    options={"build": {"build_base": build_base}, "build_ext": {"parallel": os.cpu_count()}},
)
