"""Compares two outputs of `analyze --json`. Platforms round sines and logarithms differently."""

import json
import math
import sys
from pathlib import Path


def differences(one, other, place):
    if isinstance(one, dict) and isinstance(other, dict) and one.keys() == other.keys():
        for key in one:
            yield from differences(one[key], other[key], f"{place}.{key}")
    elif isinstance(one, list) and isinstance(other, list) and len(one) == len(other):
        for index, pair in enumerate(zip(one, other, strict=True)):
            yield from differences(*pair, f"{place}[{index}]")
    elif isinstance(one, float) and isinstance(other, float):
        if not math.isclose(one, other, rel_tol=1e-6, abs_tol=1e-12):
            yield f"{place}: {one} against {other}"
    elif one != other:
        yield f"{place}: {one!r} against {other!r}"


if __name__ == "__main__":
    here, there = (json.loads(Path(name).read_bytes())["findings"] for name in sys.argv[1:])
    if all(finding["state"] == "unknown" for finding in here):
        sys.exit("nothing was judged, so there is nothing to compare")
    if found := list(differences(here, there, "findings")):
        sys.exit("\n".join(found))
    print("The same findings:", ", ".join(f"{each['kind']} {each['state']}" for each in here))
