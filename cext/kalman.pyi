from cext.arrays import Floats

def kalman_filter(
    state: Floats,
    covariance: Floats,
    transition: Floats,
    process_noise: Floats,
    observation: Floats,
    measurement_noise: Floats,
    measurements: Floats,
    *,
    control_gain: Floats | None = None,
    controls: Floats | None = None,
    innovations: Floats | None = None,
    variances: Floats | None = None,
    states: Floats | None = None,
) -> None: ...
