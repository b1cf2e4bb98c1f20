"""Follows a shaft's angle from a wrapping angle signal, or from its speed alone.

Angles come out unwrapped, in radians. Two stretches that do not join have a NaN between them.
"""

from libc.math cimport M_PI, NAN, fabs, isfinite

cdef double TURN = 2 * M_PI
cdef double ROUNDS = 1.5 * 2.0**52  # a sum with this has no bits for a fraction
cdef double BLIND_S = 2.0  # how long the angle is carried on with nothing to go by
cdef double COAST_S = 10.0  # and with a speed signal
cdef double CREEP = 0.05  # rad/s; slower than this, a shaft may well give a constant reading
cdef double JERK = 0.025  # the acceleration wanders by this share of the speed per s^1.5
cdef double NOISIEST = 0.2  # rad; readings that scatter more are not an angle
cdef double SPIKE = 0.02  # rad; nothing nearer than this to the prediction is rejected
cdef double SLIP = 0.2  # rad; a lasting shift up to this is followed, with no break
cdef double NOISE_MEMORY = 200  # readings


cdef struct Tracker:
    double[3] x  # angle, speed, acceleration
    double[9] p  # only its upper triangle is kept
    double locked
    double time
    double interval  # the usual one
    double reading  # the last one, good or bad
    double changed_s
    double fixed_s  # when a reading was last accepted
    double accepted  # since locking on
    double rejected  # in a row
    double speed_agrees
    double noise  # variance of a reading
    double noise_count
    double points  # how many of the two below are filled
    double[2] point_s  # the last good readings, newest first
    double[2] point


cdef struct Integrator:
    double started
    double angle
    double time
    double interval
    double speed
    double speed_s


TRACKER_SIZE = sizeof(Tracker) // sizeof(double)
INTEGRATOR_SIZE = sizeof(Integrator) // sizeof(double)


cdef inline double whole_turns(double angle) noexcept nogil:
    """The nearest. Where `rint` is a call, it would cost as much as the rest of a sample."""
    return TURN * ((angle * (0.5 / M_PI) + ROUNDS) - ROUNDS)


cdef inline double wrapped(double angle) noexcept nogil:
    return angle - whole_turns(angle)


cdef inline double usual_interval(double usual, double latest) noexcept nogil:
    return usual + 0.1 * (min(latest, 2 * usual) - usual) if usual > 0 else latest


cdef inline double kink(const Tracker* s, double now, double angle, double* gain) noexcept nogil:
    """How far a reading is off the line through the two before; `gain` is its noise gain."""
    cdef double ratio = (now - s.point_s[0]) / (s.point_s[0] - s.point_s[1])
    gain[0] = 1 + (1 + ratio) * (1 + ratio) + ratio * ratio
    return angle - s.point[0] - (s.point[0] - s.point[1]) * ratio


cdef inline void remember(Tracker* s, double now, double angle) noexcept nogil:
    s.point_s[1], s.point[1] = s.point_s[0], s.point[0]
    s.point_s[0], s.point[0] = now, angle
    s.points = min(s.points + 1, 2.0)


cdef inline bint contradicts(double tracked, double speed) noexcept nogil:
    """Beside the speed signal, the readings stand, run backwards, or race as if in degrees."""
    return speed > 4 * CREEP and not 0.002 * speed < tracked < 3 * speed


cdef inline void acquire(Tracker* s, double now, double reading, double speed) noexcept nogil:
    """Locks on once three readings lie on a line."""
    cdef double gain, span, slope, miss
    cdef int i
    if now - s.point_s[0] > max(BLIND_S, 3.5 * s.interval):
        s.points = 0
    cdef double angle = s.point[0] + wrapped(reading - s.point[0]) if s.points else reading
    if s.points == 2:
        span = now - s.point_s[1]
        slope = (angle - s.point[1]) / span
        miss = kink(s, now, angle, &gain)
        if fabs(miss) < 0.2 and not contradicts(slope, speed):
            if s.noise_count == 0:
                s.noise, s.noise_count = max(miss * miss / gain, 1e-5), 1
            for i in range(9):
                s.p[i] = 0
            s.p[0] = s.noise
            s.p[4] = 4 * s.noise / (span * span) + 1e-3 * slope * slope
            s.p[8] = 1e-3
            s.x[0], s.x[1], s.x[2] = angle, slope, 0
            s.locked, s.fixed_s, s.accepted, s.rejected = 1, now, 0, 0
    remember(s, now, angle)


cdef inline void advance(Tracker* s, double h) noexcept nogil:
    cdef double level = JERK * max(fabs(s.x[1]), 0.5)
    cdef double q = level * level, h2 = h * h, h3 = h2 * h, half = 0.5 * h2
    cdef double* p = s.p
    # The first two rows of F P. Each sample waits for the one before, so F's zeros are skipped.
    cdef double a0 = p[0] + h * p[1] + half * p[2], a1 = p[1] + h * p[4] + half * p[5]
    cdef double a2 = p[2] + h * p[5] + half * p[8], b1 = p[4] + h * p[5], b2 = p[5] + h * p[8]
    s.x[0], s.x[1] = s.x[0] + (h * s.x[1] + half * s.x[2]), s.x[1] + h * s.x[2]
    p[0] = a0 + h * a1 + (half * a2 + q * (0.05 * h3 * h2))
    p[1], p[2] = a1 + (h * a2 + q * (0.125 * h2 * h2)), a2 + q * (h3 * (1.0 / 6))
    p[4], p[5], p[8] = b1 + (h * b2 + q * (h3 * (1.0 / 3))), b2 + q * half, p[8] + q * h


cdef inline void correct(Tracker* s, double innovation) noexcept nogil:
    """With a reading of the angle. Its row of P is only scaled, so nothing cancels there."""
    cdef double* p = s.p
    cdef double inverse = 1 / (p[0] + s.noise)
    cdef double k0 = p[0] * inverse, k1 = p[1] * inverse, k2 = p[2] * inverse
    s.x[0], s.x[1] = s.x[0] + k0 * innovation, s.x[1] + k1 * innovation
    s.x[2] += k2 * innovation
    p[4], p[5], p[8] = p[4] - k1 * p[1], p[5] - k1 * p[2], p[8] - k2 * p[2]
    p[0], p[1], p[2] = k0 * s.noise, k1 * s.noise, k2 * s.noise


cdef inline void accept(
    Tracker* s, double now, double angle, double speed, double noise_share
) noexcept nogil:
    cdef double gain, miss = kink(s, now, angle, &gain)
    s.noise += (miss * miss / gain + 1e-10 - s.noise) * noise_share
    remember(s, now, angle)
    correct(s, angle - s.x[0])
    s.fixed_s = now
    if isfinite(speed):
        s.speed_agrees = fabs(speed - s.x[1]) < 0.25 * fabs(speed) + 2 * CREEP


cdef inline void take_reading(Tracker* s, double now, double reading, double speed) noexcept nogil:
    cdef bint moved
    # Counted from the last reading where that agrees, the turns need not wait for the filter.
    cdef double angle = reading + whole_turns(s.point[0] - reading)
    if not fabs(angle - s.x[0]) < M_PI:
        angle = s.x[0] + wrapped(reading - s.x[0])
    cdef double innovation = angle - s.x[0]
    cdef double allowed = min(SPIKE + 0.25 * SLIP * s.rejected, SLIP)
    if fabs(innovation) > allowed and innovation * innovation > 25 * (s.p[0] + s.noise):
        s.rejected += 1
        moved = s.rejected > 4 and now - s.fixed_s > 0.5
        if moved or (s.accepted < 8 and fabs(innovation) > 2 * SLIP):  # or the lock was by chance
            s.locked = s.points = 0
        return
    s.noise_count = min(s.noise_count + 1, NOISE_MEMORY)
    accept(s, now, angle, speed, 1 / s.noise_count)
    s.accepted, s.rejected = s.accepted + 1, 0
    if s.noise > NOISIEST * NOISIEST:
        s.locked = s.points = s.noise_count = 0


cdef inline void track(Tracker* s, double now, double reading, double speed) noexcept nogil:
    cdef double h = now - s.time, before = s.x[0], blind_s = max(BLIND_S, 3.5 * s.interval)
    cdef bint guided = s.speed_agrees and isfinite(speed)
    # A repeated reading is old news from a slow or coarse sensor, and would make the angle lag.
    cdef bint fresh = isfinite(reading) and (reading != s.reading or s.points + s.locked == 0)
    if s.points:
        s.interval = usual_interval(s.interval, h)
    s.time = now
    if fresh and reading != s.reading:
        s.reading, s.changed_s = reading, now
    elif reading == s.reading and now - s.changed_s > 0.75 * blind_s and not fabs(speed) > CREEP:
        s.x[0] += wrapped(reading - s.x[0])  # standstill
        s.x[1] = s.x[2] = s.locked = s.points = 0
        s.fixed_s = now
        return
    if not s.locked:
        if fresh:
            acquire(s, now, reading, speed)
        return
    if h > blind_s or now - s.fixed_s > (max(COAST_S, blind_s) if guided else blind_s):
        s.locked = s.points = 0
        return
    advance(s, h)
    if guided and now - s.fixed_s > max(0.25, 1.5 * s.interval):
        s.x[0], s.x[1], s.x[2] = before + speed * h, speed, 0
    if fresh:
        take_reading(s, now, reading, speed)


cdef Py_ssize_t pass_steady(
    Tracker* state, Py_ssize_t start, Py_ssize_t stop, const double* time, const double* readings,
    const double* speed, double* angle_out, double* speed_out,
) noexcept nogil:
    """`track` in registers, while readings come as expected. Returns the first that does not."""
    cdef Tracker s = state[0]
    cdef Py_ssize_t i = start
    cdef double h, angle, share = 1 / NOISE_MEMORY, quiet = 0.5 * NOISIEST * NOISIEST
    while i < stop:
        h, angle = time[i] - s.point_s[0], readings[i] + whole_turns(s.point[0] - readings[i])
        if not (
            h <= 0.25 and readings[i] != s.reading and s.noise < quiet
            and fabs(angle - (s.x[0] + h * s.x[1])) < 0.5 * SPIKE
        ):
            break
        s.interval, s.reading = usual_interval(s.interval, h), readings[i]
        advance(&s, h)
        accept(&s, time[i], angle, speed[i], share)
        angle_out[i] = s.x[0]
        speed_out[i] = speed[i] if s.speed_agrees and isfinite(speed[i]) else s.x[1]
        i += 1
    if i > start:
        s.time = s.changed_s = s.fixed_s
        s.accepted += i - start
        state[0] = s
    return i


cdef inline bint is_steady(const Tracker* s) noexcept nogil:
    return s.locked and s.point_s[0] == s.time and s.noise_count == NOISE_MEMORY


def track_angle(
    double[::1] state not None,
    const double[::1] time not None,
    const double[::1] readings not None,
    const double[::1] speed not None,
    double[::1] angle_out not None,
    double[::1] speed_out not None,
):
    """A Kalman filter on angle, speed and acceleration that learns the noise of the readings.

    state       (TRACKER_SIZE), zeros to start
    readings    (k) rad; may wrap at any multiple of a turn
    speed       (k) rad/s, NaN if there is none; it bridges holes and exposes a frozen reading
    speed_out   (k) the given speed where that agrees with the readings, else the tracked one
    """
    cdef Py_ssize_t i = -1, count = time.shape[0]
    if state.shape[0] != TRACKER_SIZE or not (
        count == readings.shape[0] == speed.shape[0] == angle_out.shape[0] == speed_out.shape[0]
    ):
        raise ValueError("the arrays do not match")
    cdef Tracker s = (<Tracker*>&state[0])[0]  # a copy, which the outputs cannot overlap
    with nogil:
        while i + 1 < count:
            i += 1
            if is_steady(&s):
                i = pass_steady(
                    &s, i, count, &time[0], &readings[0], &speed[0], &angle_out[0], &speed_out[0]
                )
                if i == count:
                    break
            track(&s, time[i], readings[i], speed[i])
            if s.locked:
                angle_out[i] = s.x[0]
                speed_out[i] = speed[i] if s.speed_agrees and isfinite(speed[i]) else s.x[1]
            elif s.fixed_s == time[i] and s.points == 0 and s.fixed_s > s.changed_s:
                angle_out[i] = s.x[0]
                speed_out[i] = 0
            else:
                angle_out[i] = NAN
                speed_out[i] = speed[i]
    (<Tracker*>&state[0])[0] = s


def integrate_speed(
    double[::1] state not None,
    const double[::1] time not None,
    const double[::1] speed not None,
    double[::1] angle_out not None,
):
    """The trapezoid rule, from an angle of zero. Short holes are bridged.

    state (INTEGRATOR_SIZE), zeros to start; the other arrays (k)
    """
    cdef Py_ssize_t i, count = time.shape[0]
    if state.shape[0] != INTEGRATOR_SIZE or not count == speed.shape[0] == angle_out.shape[0]:
        raise ValueError("the arrays do not match")
    cdef Integrator* s = <Integrator*>&state[0]
    cdef double since
    cdef bint joined
    with nogil:
        for i in range(count):
            since = time[i] - s.speed_s
            joined = s.started and (since <= max(BLIND_S, 3.5 * s.interval) or s.interval == 0)
            if s.started:
                s.interval = usual_interval(s.interval, time[i] - s.time)
            s.time = time[i]
            if isfinite(speed[i]):
                if s.started:
                    s.angle += 0.5 * (s.speed + speed[i]) * since
                angle_out[i] = s.angle if joined or not s.started else NAN
                s.started, s.speed, s.speed_s = 1, speed[i], time[i]
            else:
                angle_out[i] = s.angle + s.speed * since if joined else NAN
