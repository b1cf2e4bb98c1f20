#!/bin/sh
# Tests the compiled kernels with bounds checks on, and under AddressSanitizer (needs GCC).
# Each build goes into a temporary copy of the tree, so the installed kernels stay as they are.
#
#   tests/check_kernels.sh [TEST_PATH...]     by default, the tests of every compiled module
#
# PYTHON names the interpreter, BUILDS the builds to try, and ROTORWATCH_ONLY=cext limits what is
# compiled again.
set -eu

root=$(cd "$(dirname "$0")/.." && pwd)
python=${PYTHON:-$root/.venv/bin/python}
case $python in /*) ;; */*) python=$PWD/$python ;; esac
[ $# -gt 0 ] || set -- tests/cext tests/edge/preprocessing tests/firmware_io tests/sim_harness
export ROTORWATCH_TEST_DATA="${ROTORWATCH_TEST_DATA:-$root/../shared}"

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
trap 'exit 130' INT TERM

for build in ${BUILDS:-checked asan}; do
    echo "== $build"
    mkdir "$work/$build"
    cd "$root"
    cp -R cext edge firmware_io rotorwatch sim_harness tests deploy docs \
        setup.py pyproject.toml README.md LICENSE "$work/$build"
    cd "$work/$build"
    find . -name '*.so' -path "./${ROTORWATCH_ONLY:-}*" -delete
    find . -name __pycache__ -prune -exec rm -rf {} +
    ROTORWATCH_BUILD=$build "$python" setup.py -q build_ext --inplace >build.log 2>&1 ||
        { cat build.log; exit 1; }
    (
        export PYTHONPATH="$PWD"
        if [ "$build" = asan ]; then
            # Python's own pools would hide overruns, and it frees little when it exits.
            LD_PRELOAD="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so)"
            export LD_PRELOAD PYTHONMALLOC=malloc ASAN_OPTIONS=detect_leaks=0
        fi
        "$python" -c 'import os, cext.kalman as k; assert os.path.samefile(k.__file__.split("/cext/")[0], ".")'
        # A bounds error inside a nogil function cannot be raised, only reported.
        "$python" -m pytest -q --capture=sys -p no:cacheprovider \
            -W error::pytest.PytestUnraisableExceptionWarning "$@"
    )
done
