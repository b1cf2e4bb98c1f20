import numpy as np
import pytest


@pytest.mark.parametrize("parked", [1.3, np.nan])
def test_units_are_proven_by_the_first_turns_however_late_they_come(read, save, parked):
    time = np.arange(12_000) / 10
    speed = np.where(time < 900, 0, 1.2)
    azimuth = np.where(time < 900, parked, 1.2 * time % (2 * np.pi))
    rows = (",".join(map(str, row)) for row in zip(time, azimuth, speed, 1e6 * speed, strict=True))
    result = read(save(["time,azimuth,rotor_speed,power", *rows]))
    assert result.names == {"azimuth", "rotor_speed", "power"}
    assert result.blocks[-1].signals["rotor_speed"][-1] == 1.2
    assert not result.remarks
