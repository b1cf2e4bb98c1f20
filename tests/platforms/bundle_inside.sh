# The part of bundle.sh that runs in the empty root.
set -euo pipefail
if command -v cc gcc pip; then exit 1; fi
config=/etc/rotorwatch/t01.toml

run_service() {  # for this many seconds; leaves its last status in status.json
    /opt/rotorwatch/bin/rotorwatch run --config $config 2>>service.log &
    sleep "$1"
    /opt/rotorwatch/bin/rotorwatch status --config $config --json >status.json
    [ $# = 1 ] || /opt/rotorwatch/bin/rotorwatch "${@:2}" --config $config
    kill $! && wait $!
}
holds() { python3 -c "import json, sys; s = json.load(open('status.json')); sys.exit(not ($1))"; }
minutes() { python3 -c "import json; print(json.load(open('status.json'))['minutes'])"; }
audit() { /opt/rotorwatch/bin/rotorwatch export audit --config $config | cut -d, -f1-2; }

echo "== a first installation"
python3 /bundle/install.py
megabytes=$(du -sm /opt | cut -f1)
echo "It takes $megabytes MB."
[ "$megabytes" -lt 130 ]
python3 /bundle/install.py --root /turbine >/dev/null
/turbine/opt/rotorwatch/bin/rotorwatch-sim serve --scenario pitch --time-scale 10 \
    --write-config $config >turbine.log &
trap 'kill $(jobs -p)' EXIT
until [ -s $config ]; do sleep 1; done
run_service 45
holds "s['minutes'] > 1"
echo "The service watched $(minutes) minutes."

echo "== an upgrade of an installation made by hand"
rm -rf /opt/rotorwatch* /etc/rotorwatch/*.store /usr/local/bin/rotorwatch
python3 -m venv --without-pip /opt/rotorwatch
/opt/rotorwatch/bin/python "$(echo /bundle/installer/*.whl)/pip" install --quiet --no-index --no-compile /earlier/wheels/*
ln -s /opt/rotorwatch/bin/rotorwatch /usr/local/bin/
cp /earlier/deploy/rotorwatch@.service /etc/systemd/system/
sed -i /accelerometers_read_gravity/d $config  # a key that the earlier release does not know
printf '[service]\nmode = "advise"\n' >>$config  # so that an operator can halt it
first=$(rotorwatch --version)
run_service 45 revert --reason 'before the upgrade'
before=$(minutes)
audit >audit.before
python3 /bundle/install.py
[ "$(rotorwatch --version)" != "$first" ]
cmp /etc/systemd/system/rotorwatch@.service /bundle/deploy/rotorwatch@.service
run_service 20
holds "s['minutes'] > $before and 'before the upgrade' in s['trim']['halted']"
audit | head -n "$(wc -l <audit.before)" | cmp - audit.before
echo "It went on from $before to $(minutes) minutes, with its halt and its audit trail."

echo "== and back"
python3 /opt/rotorwatch/install.py --rollback
[ "$(rotorwatch --version)" = "$first" ]
cmp /etc/systemd/system/rotorwatch@.service /earlier/deploy/rotorwatch@.service
run_service 20
holds "s['minutes'] > $before and 'before the upgrade' in s['trim']['halted']"
echo "The bundle passes."
