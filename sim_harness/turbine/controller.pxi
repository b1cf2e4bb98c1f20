# The turbine's own controller: supervision, torque, collective and individual pitch.

cdef double FEATHER = 88 * DEGREE
cdef double PITCH_RATE = 8 * DEGREE
cdef double STOP_RATE = 3 * DEGREE
cdef double START_RATE = 1.5 * DEGREE
cdef double CYCLIC_LIMIT = 5 * DEGREE
cdef double REST_S = 60  # before a parked turbine may start again


cdef inline double look_up(const double* values, int size, double place) noexcept nogil:
    place = clip(place, 0, size - 1.001)
    cdef int i = <int>place
    return values[i] + (place - i) * (values[i + 1] - values[i])


cdef inline void supervise(const Constants* c, State* s) noexcept nogil:
    cdef Control* k = &s.control
    cdef Mode mode = k.mode
    k.speed += c.dt * c.speed_filter_rad_s * (s.body.generator.velocity - k.speed)
    k.wind += c.dt / c.observer_s * (s.air.rotor_speed - k.wind)  # stands for a wind observer
    k.mean_wind += c.dt / 120 * (s.air.rotor_speed - k.mean_wind)
    k.storm_wind += c.dt / 600 * (s.air.rotor_speed - k.storm_wind)
    k.power_share += clip(s.inputs.power_share - k.power_share, -0.02 * c.dt, 0.02 * c.dt)
    k.mode_s += c.dt

    if mode == PARKED:
        if (s.inputs.stop == 0 and k.mode_s > REST_S
                and c.cut_in + 0.5 < k.mean_wind < c.cut_out and k.storm_wind < c.cut_out - 2):
            mode = STARTING
    elif mode == STOPPING:
        if k.collective >= FEATHER:
            mode = PARKED
    elif (s.inputs.stop != 0 or k.speed > 1.3 * c.rated_speed
            or not c.cut_in - 0.5 < k.mean_wind < c.cut_out + 4 or k.storm_wind > c.cut_out):
        mode = STOPPING
    elif mode == STARTING and k.speed > c.min_speed:
        mode = PRODUCING
    if mode != k.mode:
        k.mode, k.mode_s = mode, 0


cdef inline double pitch_floor(const Constants* c, const Control* k) noexcept nogil:
    return larger(look_up(c.shaving_pitches, WINDS, k.wind / c.wind_step - 1), c.min_pitch)


cdef inline void control_torque(const Constants* c, Control* k, double floor) noexcept nogil:
    """The optimal curve, until a PI loop has to hold the rated speed."""
    cdef double limit = k.power_share * c.rated_torque
    if not c.floating:  # constant power would take damping from a platform
        limit *= c.rated_speed / larger(k.speed, 0.95 * c.rated_speed)
    cdef double optimal = (
        c.torque_per_speed_squared * k.speed ** 2 * clip(10 * (k.speed / c.min_speed - 0.9), 0, 1)
    )
    if optimal > limit:
        optimal = limit

    # Whichever loop should be resting has its set point moved out of the way.
    cdef double shift = (k.collective - floor) / (30 * DEGREE) - c.handover * (1 - k.torque / limit)
    k.speed_shift += c.dt * 0.6 * (clip(shift, -0.05, 0.1) * c.rated_speed - k.speed_shift)
    cdef double error = k.speed - c.rated_speed + larger(k.speed_shift, 0)
    cdef double gain = (c.rotor_inertia + c.generator_inertia) * c.torque_loop_rad_s
    k.torque_integral += c.dt * gain * c.torque_loop_rad_s * error
    k.torque_integral = clip(k.torque_integral, optimal, limit)
    cdef double wanted = clip(k.torque_integral + 1.4 * gain * error, optimal, limit)
    if k.mode == PARKED or k.mode == STARTING:
        wanted = 0
    cdef double step = 0.35 * c.rated_torque * c.dt
    k.torque += clip(wanted - k.torque, -step, step)


cdef inline void control_collective(const Constants* c, Control* k, double floor) noexcept nogil:
    cdef double error, place, wanted
    if k.mode == PRODUCING:
        error = k.speed - c.rated_speed - larger(-k.speed_shift, 0)
        place = k.collective / c.gain_step
        k.pitch_integral += c.dt * look_up(c.integral, GAINS, place) * error
        k.pitch_integral = clip(k.pitch_integral, floor, FEATHER)
        wanted = k.pitch_integral + look_up(c.proportional, GAINS, place) * error
        k.collective += clip(
            clip(wanted, floor, FEATHER) - k.collective,
            -c.dt * (START_RATE if k.mode_s < 30 else PITCH_RATE),
            c.dt * PITCH_RATE,
        )
        return
    if k.mode == STARTING:  # keep the blades out of stall while they gather speed
        wanted = larger(floor, 40 * DEGREE * (1 - k.speed / (0.8 * c.min_speed)))
    else:
        wanted = FEATHER
    k.collective += clip(wanted - k.collective, -c.dt * START_RATE, c.dt * STOP_RATE)
    if k.collective > FEATHER - 1e-9:
        k.collective = FEATHER
    k.pitch_integral = k.collective


cdef inline void control_cyclic(const Constants* c, State* s) noexcept nogil:
    """Integrates the gauges' tilt and yaw moments away. It fades in above rated wind."""
    cdef Control* k = &s.control
    cdef double limit = CYCLIC_LIMIT * clip(k.collective / (4 * DEGREE) - 0.5, 0, 1)
    cdef double load
    cdef int axis, i
    if k.mode != PRODUCING:
        limit = larger(larger(fabs(k.cyclic[0]), fabs(k.cyclic[1])) - STOP_RATE * c.dt, 0)
    for axis in range(2):
        load = 0
        for i in range(3):
            load += s.blades[i].gauge * (s.blades[i].sin if axis else s.blades[i].cos) * 2 / 3
        k.cyclic[axis] = clip(k.cyclic[axis] + c.dt * c.ipc_gain * load, -limit, limit)


cdef inline void control(const Constants* c, State* s) noexcept nogil:
    cdef Control* k = &s.control
    cdef Blade* blade
    cdef double floor, plain
    cdef int i
    supervise(c, s)
    floor = pitch_floor(c, k)
    control_torque(c, k, floor)
    control_collective(c, k, floor)
    if c.ipc_gain != 0:
        control_cyclic(c, s)
    for i in range(3):
        blade = &s.blades[i]
        plain = k.collective + k.cyclic[0] * blade.cos + k.cyclic[1] * blade.sin
        plain = larger(plain, c.min_pitch)
        blade.trim = larger(s.trim[i], c.min_pitch - plain) if k.mode == PRODUCING else 0
        blade.demand = plain + blade.trim


cdef inline void move_servo(const Constants* c, Blade* blade) noexcept nogil:
    """A first-order drive with a rate limit."""
    cdef double step = 10 * DEGREE * c.dt
    blade.pitch += clip(c.servo_share * (blade.demand - blade.pitch), -step, step)
