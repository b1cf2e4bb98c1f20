#!/usr/bin/env bash
# Installs the bundle in an empty Debian root with Python, no compiler and no network, and runs the
# service there. Then it upgrades an installation of an earlier commit, and rolls that back.
# Needs root, debootstrap, iproute2 and this project's git history. EARLIER names that commit.
set -euo pipefail
cd "$(dirname "$0")/../.."
work=$PWD/build/bundle python=${PYTHON:-$PWD/.venv/bin/python} earlier=${EARLIER:-3221488}

[ -e "$work/debian/usr/bin/python3" ] ||
    debootstrap --variant=minbase --include=python3 bookworm "$work/debian" >/dev/null
if [ ! -d "$work/$earlier/wheels" ]; then
    mkdir -p "$work/$earlier"
    git archive "$earlier" | tar -x -C "$work/$earlier"
    "$python" -m pip wheel --quiet --wheel-dir "$work/$earlier/wheels" "$work/$earlier"
fi
rm -rf "$work/root" "$work/dist"
"$python" -m deploy.bundle.make --out "$work/dist"
cp -a "$work/debian" "$work/root"
mkdir "$work/root/bundle" "$work/root/earlier"
tar -xf "$work"/dist/*.tar.gz --strip-components=1 -C "$work/root/bundle"
cp -r "$work/$earlier"/{wheels,deploy} "$work/root/earlier"
cp tests/platforms/bundle_inside.sh "$work/root"
unshare --net sh -c "ip link set lo up &&
    env -i PATH=/usr/local/bin:/usr/sbin:/usr/bin chroot '$work/root' bash /bundle_inside.sh"
