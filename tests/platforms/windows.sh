#!/usr/bin/env bash
# Builds the Windows wheel with none of GCC's extensions, runs the desk commands under Wine, and
# compares their findings with this machine's. Needs wine and micromamba.
#
# CASE names a folder of recordings and CONFIG their config; by default the harness makes both.
set -euo pipefail
cd "$(dirname "$0")/../.."
root=$PWD work=$PWD/build/windows python=${PYTHON:-$PWD/.venv/bin/python}
linux=$(dirname "$python")
export WINEPREFIX=$work/wine WINEDLLOVERRIDES='ucrtbase=n,b;mscoree=;mshtml=' WINEDEBUG=-all

version=$("$python" -c 'import sys; print(*sys.version_info[:2], sep=".")')
[ -f "$work/python/python.exe" ] ||
    micromamba create -y -q -p "$work/python" --platform win-64 -c conda-forge "python=$version"
rm -rf "$work/wheels" "$work/run"
"$python" -m deploy.bundle.wheels win_amd64 "$work/wheels" --windows-python "$work/python" --also pip

# conda-forge's Python finds its libraries on the path, and Wine's console needs pipes,
# which get Windows's code page.
export WINEPATH="Z:$work/python/Library/bin"
windows() { echo "> $*" >&2; : | wine "$work/python/$1.exe" "${@:2}" 2>&1 | iconv -f cp1252; }
rotorwatch() { windows Scripts/rotorwatch "$@"; }
mkdir "$work/run" && cd "$work/run"
mv ../wheels/pip-*.whl pip.zip
PYTHONPATH=pip.zip windows python -m pip install --quiet --no-index --no-deps --no-compile \
    --force-reinstall --no-warn-script-location ../wheels/*.whl

windows Scripts/rotorwatch-sim record --scenario pitch --minutes 20 --out 'Läufe'
windows Scripts/rotorwatch-sim record --scenario probe --minutes 20 --out probe
windows Scripts/rotorwatch-sim record --scenario healthy --minutes 20 --out healthy
config=probe/turbine.toml
rotorwatch init --out drafted.toml "$(echo healthy/*.csv)"
rotorwatch calibrate --config $config --healthy healthy --probe probe --out c.json
rotorwatch analyze --config $config --calibration c.json 'Läufe\*.csv'
rotorwatch rebalance --config $config --calibration c.json --step 'Läufe'
mkdir farm && cp -r 'Läufe' healthy farm
rotorwatch fleet --config $config --out screened --jobs 2 farm
windows python -c "import rotorwatch; print(repr(rotorwatch.analyze('healthy'))[:200])"

# The service is Linux's; its store and its devices are read from Windows.
"$linux/rotorwatch-sim" serve --write-config live.toml --stop-after 300 >serve.log &
trap 'kill $! 2>/dev/null' EXIT
until [ -s live.toml ]; do sleep 1; done
timeout --preserve-status 20 "$linux/rotorwatch" run --config live.toml 2>run.log
rotorwatch check --config live.toml
rotorwatch export audit --config live.toml
{ rotorwatch run --config live.toml || true; } | grep 'needs Linux'

cp -r "${CASE:-Läufe}" case && cp "${CONFIG:-$config}" case.toml
[ -z "${CONFIG:-}" ] || cp "$(dirname "$CONFIG")"/*.txt . 2>/dev/null || true  # a Cp table
"$linux/rotorwatch" analyze --config case.toml --json case >linux.json
rotorwatch analyze --config case.toml --json --report r.html case | grep '^{' >windows.json
grep -q '</html>' r.html
"$python" "$root/tests/platforms/same_findings.py" linux.json windows.json
