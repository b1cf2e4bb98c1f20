"""Follows a shaft's angle from a once-per-revolution pulse."""

from libc.math cimport M_PI, NAN, fabs, isfinite, rint

from cext.kalman cimport correct, predict

cdef double TURN = 2 * M_PI
cdef double LONGEST_WAIT_S = 60.0


cdef struct Tracker:
    double[2] x  # the angle at the last accepted edge, and its gain on the guide
    double[4] p
    double edges  # in a row that fit together; 0 when lost
    double misfits  # rises with each edge that does not fit
    double guided
    double edge_guide
    double edge_s
    double started
    double level
    double guide
    double time


STATE_SIZE = sizeof(Tracker) // sizeof(double)


cdef inline bint rises(double before, double now) noexcept nogil:
    """Serves a 0/1 signal, a voltage, and a counter of revolutions."""
    return before < 0.5 <= now or (now - before == 1 and now == rint(now))


cdef inline bint locked(const Tracker* s) noexcept nogil:
    return s.edges >= (2 if s.guided else 3)


cdef double take_edge(Tracker* s, double now, double guide, double blur) noexcept nogil:
    """Returns the step in the angle, or NaN if the edge was not used to correct it."""
    cdef double span = guide - s.edge_guide
    cdef double travel = s.x[1] * span, turns = rint(travel / TURN)
    cdef double innovation = TURN * (rint(s.x[0] / TURN) + turns) - s.x[0] - travel
    cdef double wander = 1e-3 if s.guided else 0.1  # of the gain, in one turn
    cdef double[4] f = [1, span, 0, 1]
    cdef double[4] q = [(wander * travel) ** 2, 0, 0, (wander * s.x[1]) ** 2]
    cdef double[2] h = [1, 0]
    cdef double predicted
    if s.edges and (now - s.edge_s < 0.05 or (locked(s) and 0 <= travel < 0.1 * TURN)):
        return NAN  # contact bounce
    if s.edges == 1 and not s.guided:
        s.x[1] = TURN / span
        s.p[0], s.p[3] = (blur * s.x[1]) ** 2 / 12, (wander * s.x[1]) ** 2
        s.edges, s.edge_guide, s.edge_s = 2, guide, now
        return NAN
    if s.edges and turns >= 1 and fabs(innovation) < (0.5 if s.guided else 1.6) + blur * s.x[1]:
        if not s.guided:  # the speed has changed during this turn, and stays changed
            q[1] = q[2] = wander * wander * travel * s.x[1]
        predict(2, s.x, s.p, f, q)
        predicted = s.x[0]
        correct(2, s.x, s.p, h, (blur * s.x[1]) ** 2 / 12 + 1e-10, innovation)
        s.edges, s.edge_guide, s.edge_s = s.edges + 1, guide, now
        s.misfits = max(s.misfits - 0.25, 0.0)
        return s.x[0] - predicted
    s.misfits += 1
    if not locked(s) or s.misfits >= 2:
        s.x[0], s.x[1] = 0, 1
        s.p[0], s.p[1], s.p[2], s.p[3] = blur * blur / 12, 0, 0, 1e-3
        s.edges, s.misfits, s.edge_guide, s.edge_s = 1, 0, guide, now
    return NAN


def track_pulse(
    double[::1] state not None,
    const double[::1] time not None,
    const double[::1] pulse not None,
    const double[::1] guide not None,
    double[::1] angle_out not None,
    double[::1] speed_out not None,
    double[::1] step_out not None,
):
    """A Kalman filter on the angle, which is a whole number of turns at each rising edge.

    state       (STATE_SIZE), zeros to start
    guide       (k) an angle with any offset and nearly the right gain; NaN if there is none
    angle_out   (k) unwrapped, from past edges only; NaN where unknown
    speed_out   (k) NaN where there is a guide
    step_out    (k) the correction made at an accepted edge, and NaN elsewhere
    """
    cdef Py_ssize_t i, count = time.shape[0]
    if state.shape[0] != STATE_SIZE or not (
        count == pulse.shape[0] == guide.shape[0]
        == angle_out.shape[0] == speed_out.shape[0] == step_out.shape[0]
    ):
        raise ValueError("the arrays do not match")
    cdef Tracker* s = <Tracker*>&state[0]
    cdef double along, travel
    cdef bint guided
    with nogil:
        for i in range(count):
            guided = isfinite(guide[i]) != 0
            along = guide[i] if guided else time[i]
            travel = s.x[1] * (along - s.edge_guide) if locked(s) else 0
            if guided != s.guided:
                s.guided, s.edges, s.started = guided, 0, 0
            elif time[i] - s.edge_s > LONGEST_WAIT_S or travel > (4.5 if guided else 2.3) * TURN:
                s.edges = 0
            step_out[i] = NAN
            if isfinite(pulse[i]):
                # The edge lies anywhere between the two samples, so on average half-way.
                if s.started and rises(s.level, pulse[i]) and time[i] - s.time < 1.5:
                    step_out[i] = take_edge(
                        s, time[i], 0.5 * (along + s.guide), fabs(along - s.guide)
                    )
                s.started, s.level, s.guide, s.time = 1, pulse[i], along, time[i]
            angle_out[i] = s.x[0] + s.x[1] * (along - s.edge_guide) if locked(s) else NAN
            speed_out[i] = s.x[1] if locked(s) and not guided else NAN
