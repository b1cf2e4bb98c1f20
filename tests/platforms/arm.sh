#!/usr/bin/env bash
# Builds the wheel for 64-bit ARM. On an emulated Cortex-A53 it runs the kernels' tests, and compares
# the findings with this machine's. Needs root, debootstrap and qemu-user-static.
set -euo pipefail
cd "$(dirname "$0")/../.."
root=$PWD work=$PWD/build/arm python=${PYTHON:-$PWD/.venv/bin/python}
here=$(dirname "$python")

if [ ! -e "$work/debian/usr/bin/python3" ]; then
    # Unpacked, not configured: that needs no emulator in the kernel.
    debootstrap --foreign --arch=arm64 --variant=minbase --include=python3 bookworm "$work/debian" >/dev/null
    for package in "$work"/debian/var/cache/apt/archives/*.deb; do
        dpkg-deb --fsys-tarfile "$package" | tar -x --keep-directory-symlink -C "$work/debian"
    done
fi
rm -rf "$work/wheels" "$work/run"
"$python" -m deploy.bundle.wheels aarch64 "$work/wheels" --also pytest hypothesis
mkdir -p "$work/run/tests" && cd "$work/run"
for wheel in ../wheels/*.whl; do "$python" -m zipfile -e "$wheel" site; done
"$python" -m compileall -q site >/dev/null
cp -r "$root/tests/cext" "$root/tests/conftest.py" tests

arm() {
    PYTHONPATH=site qemu-aarch64-static -cpu cortex-a53 -L ../debian ../debian/usr/bin/python3 "$@"
}
"$here/rotorwatch-sim" record --scenario pitch --sensors full --minutes 20 --out case >/dev/null
analyze=(analyze --config case/turbine.toml --json case)
"$here/rotorwatch" "${analyze[@]}" >here.json
arm -c 'import sys, edge.cli; sys.exit(edge.cli.main())' "${analyze[@]}" >arm.json
"$python" "$root/tests/platforms/same_findings.py" here.json arm.json
touch pytest.ini  # the emulator shows Debian's own folders above this one
arm -m pytest -q --import-mode=importlib tests
