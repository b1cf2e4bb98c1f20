# The wake, and the loads on the blades, from the tables of rotor.py.

cdef struct LoadTable:
    const float* values
    int rows, columns

cdef struct Cell:
    Lanes size, axial, tangential

cdef double ICE_DRAG = 0.05  # of the lift that ice takes, this much comes back as drag


cdef inline void time_wake(const Constants* c, Air* air, bint settled) noexcept nogil:
    """Øye's two lags, as the share of the way that each goes in one step."""
    cdef double slow_s = 1.1 / (1 - 1.3 * air.induction) * c.radius / larger(air.rotor_speed, 1)
    cdef int j
    air.slow_wake = 1 if settled else c.dt / slow_s
    for j in range(ELEMENTS):
        air.fast_wake[j] = clip(air.slow_wake * c.wake_haste[j], 0, 1)


cdef inline void induce(const Constants* c, State* s, const LoadTable* table) noexcept nogil:
    """Takes the wake's velocity, which lags behind its settled value, out of the free stream."""
    cdef Air* air = &s.air
    cdef double places[3]
    cdef int i, j
    for i in range(3):
        places[i] = s.blades[i].pitch + s.inputs.misalignment[i] - c.first_pitch
        places[i] = clip(places[i] * c.rows_per_pitch, 0, table.rows - 1.001)
        air.rows[i] = <int>places[i]
        places[i] -= air.rows[i]
    air.down = of_blades(places)

    cdef Element* element
    cdef Cell settled
    cdef Lanes total = each(0)
    for j in range(ELEMENTS):
        element = &s.elements[j]
        settled = look_in(c, table, 2 * j, air, element)
        lag_wake(&element.axial_wake, settled.size * settled.axial, air, j)
        lag_wake(&element.tangential_wake, settled.size * settled.tangential, air, j)
        element.axial -= element.axial_wake.velocity * (each(1) + air.skew_per_r * each(c.radii[j]))
        element.tangential += element.tangential_wake.velocity
        total += element.axial_wake.velocity
    cdef double mean = (lane(total, 0) + lane(total, 1) + lane(total, 2)) * (1.0 / (3 * ELEMENTS))
    air.induction = clip(mean / larger(air.rotor_speed, 1), 0, 0.5)


cdef inline void lag_wake(Wake* wake, Lanes settled, const Air* air, int j) noexcept nogil:
    wake.slow += each(air.slow_wake) * (settled - wake.slow)
    wake.velocity += each(air.fast_wake[j]) * (
        each(0.6) * settled + each(0.4) * wake.slow - wake.velocity
    )


cdef inline void load_blades(const Constants* c, State* s, const LoadTable* table) noexcept nogil:
    cdef Lanes loss = of_blades(s.inputs.lift_loss)
    cdef Lanes strength = each(s.inputs.density) * (each(1) - loss)
    cdef Lanes thrust = each(0), moment = each(0), flap = each(0)
    cdef Lanes radial = each(0), drive = each(0), torque = each(0)
    cdef Lanes scale, normal, driving
    cdef Cell force
    cdef int i, j
    for j in range(ELEMENTS):
        force = look_in(c, table, 2 * j + 1, &s.air, &s.elements[j])
        scale = force.size * force.size * strength
        normal = scale * force.axial
        driving = scale * force.tangential - each(ICE_DRAG) * loss * lanes_abs(normal)
        thrust += normal
        moment += normal * each(c.radii[j])
        flap += normal * each(c.shape[j])
        radial -= normal * s.elements[j].bend
        drive += driving
        torque += driving * each(c.radii[j])
    for i in range(3):
        s.blades[i].thrust, s.blades[i].thrust_moment = lane(thrust, i), lane(moment, i)
        s.blades[i].flap_force, s.blades[i].radial_force = lane(flap, i), lane(radial, i)
        s.blades[i].driving_force, s.blades[i].torque = lane(drive, i), lane(torque, i)


cdef inline Cell look_in(
    const Constants* c, const LoadTable* table, int page, const Air* air, const Element* element
) noexcept nogil:
    cdef Cell found
    found.size = at_least(element.axial, each(0.01)) + lanes_abs(element.tangential)
    cdef Lanes place = (each(1) - element.tangential / found.size) * each(c.columns_per_inflow)
    place = at_most(at_least(place, each(0)), each(table.columns - 1.001))
    cdef int below = 2 * table.columns
    lanes_look_up(
        table.values + page * table.rows * below, below, air.rows, air.down, place,
        &found.axial, &found.tangential,
    )
    return found
