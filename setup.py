"""Compiles every .pyx file, and the controller wrapper.

ROTORWATCH_BUILD=checked turns bounds checks on; =asan adds AddressSanitizer.
ROTORWATCH_ONLY=<folder or file> rebuilds just the kernels under that path.
"""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

PACKAGES = ("cext", "firmware_io", "sim_harness")
BUILD = os.environ.get("ROTORWATCH_BUILD", "release")
ONLY = os.environ.get("ROTORWATCH_ONLY", "")

# No -march and no -ffast-math: wheels stay portable, and NaN keeps meaning "missing".
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-ffp-contract=off"]
SANITIZER = ["-fsanitize=address", "-fno-omit-frame-pointer", "-g"] if BUILD == "asan" else []

extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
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
SYSTEM_LIBRARIES = {"win32": ["ws2_32"], "linux": ["dl"]}.get(sys.platform, [])
wrapper = Extension("sim_harness.aeroelastic._discon", [WRAPPER], libraries=SYSTEM_LIBRARIES)

setup(
    ext_modules=[wrapper] * WRAPPER.startswith(ONLY)
    + cythonize(
        extensions,
        build_dir=f"build/cython-{BUILD}",
        nthreads=os.cpu_count(),
        compiler_directives={
            "language_level": 3,
            "boundscheck": BUILD == "checked",
            "initializedcheck": BUILD == "checked",
            "wraparound": False,
            "cdivision": True,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
