"""Compiles every .pyx file, and the controller wrapper.

ROTORWATCH_BUILD=checked turns bounds checks on; =asan adds AddressSanitizer; =plain uses none of
GCC's flags and extensions, as Microsoft's compiler must.
ROTORWATCH_ONLY=<folder or file> rebuilds just the kernels under that path.
"""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

PACKAGES = ("cext", "firmware_io", "sim_harness")
BUILD = os.environ.get("ROTORWATCH_BUILD", "plain" if sys.platform == "win32" else "release")
ONLY = os.environ.get("ROTORWATCH_ONLY", "")
PLAIN = BUILD == "plain"

# No -march and no -ffast-math: wheels stay portable, and NaN keeps meaning "missing".
FLAGS = [] if PLAIN else ["-O3", "-g0", "-fno-math-errno", "-ffp-contract=off"]
SANITIZER = ["-fsanitize=address", "-fno-omit-frame-pointer", "-g"] if BUILD == "asan" else []
MACROS = [("ROTORWATCH_PLAIN", "1"), ("CYTHON_CCOMPLEX", "0")] if PLAIN else []
VECTOR_CODE = "sim_harness/turbine/core.pyx"  # without vector types it needs C++'s operators

extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        language="c++" if PLAIN and source.as_posix() == VECTOR_CODE else "c",
        define_macros=MACROS,
        extra_compile_args=FLAGS + SANITIZER,
        extra_link_args=SANITIZER,
    )
    for package in PACKAGES
    for source in sorted(Path(package).rglob("*.pyx"))
    if source.as_posix().startswith(ONLY)
]

# A plain C library that a simulator loads. It needs no compiler flags, and a sanitizer would
# have to be loaded into that simulator first.
WRAPPER = "sim_harness/aeroelastic/discon.c"
wrapper = Extension("sim_harness.aeroelastic._discon", [WRAPPER])


class BuildForPlatform(build_ext):
    """Links for the wheel's platform, which in a cross build is not this machine's."""

    def build_extensions(self):
        if self.plat_name.startswith("win"):
            wrapper.libraries.append("ws2_32")
        elif self.plat_name.startswith("linux"):
            wrapper.libraries.append("dl")
        super().build_extensions()


setup(
    ext_modules=[wrapper] * WRAPPER.startswith(ONLY)
    + cythonize(
        extensions,
        build_dir=f"build/cython-{BUILD}",
        nthreads=os.cpu_count() if sys.platform == "linux" else 0,  # elsewhere it cannot fork
        compiler_directives={
            "language_level": 3,
            "boundscheck": BUILD == "checked",
            "initializedcheck": BUILD == "checked",
            "wraparound": False,
            "cdivision": True,
        },
    ),
    cmdclass={"build_ext": BuildForPlatform},
    options={"build_ext": {"parallel": os.cpu_count()}},
)
