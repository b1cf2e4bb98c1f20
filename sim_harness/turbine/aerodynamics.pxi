# The wind that each blade element meets, and the loads that follow.

cdef struct LoadTable:
    const float* values
    int rows, columns

cdef struct Cell:
    double size, axial, tangential

cdef double ICE_DRAG = 0.05  # of the lift that ice takes, this much comes back as drag
cdef double SKEW_GAIN = 15 * M_PI / 32  # Pitt and Peters
cdef double EDDY_SHARE = 0.22  # of the standard deviation, in eddies finer than the field holds


cdef inline void sample_field(
    const Constants* c, State* s, const float* planes, float share
) noexcept nogil:
    """Sums each ring's Fourier series at the three blades, between two planes."""
    cdef float plane[PLANE]
    # Harmonics that differ by 3 turn alike from blade to blade, so they are summed first.
    cdef float even[3][ELEMENTS]
    cdef float odd[3][ELEMENTS]
    cdef double turn_cos = 1, turn_sin = 0, mean = 0
    cdef float re, im
    cdef const float* terms
    cdef int i, j, m

    for i in range(PLANE):
        plane[i] = planes[i] + share * (planes[PLANE + i] - planes[i])
    memset(even, 0, sizeof(even))
    memset(odd, 0, sizeof(odd))
    for m in range(1, HARMONICS + 1):
        turn_cos, turn_sin = (
            turn_cos * s.blades[0].cos - turn_sin * s.blades[0].sin,
            turn_sin * s.blades[0].cos + turn_cos * s.blades[0].sin,
        )
        re, im = <float>turn_cos, <float>turn_sin
        terms = &plane[ELEMENTS + 3 + 2 * (m - 1) * ELEMENTS]
        for j in range(ELEMENTS):
            even[m % 3][j] += terms[j] * re + terms[ELEMENTS + j] * im
            odd[m % 3][j] += terms[ELEMENTS + j] * re - terms[j] * im
    for i in range(3):
        for j in range(ELEMENTS):
            s.blades[i].gust[j] = (
                plane[j] + even[0][j]
                + c.lead_cos[i] * (even[1][j] + even[2][j])
                + c.lead_sin[i] * (odd[1][j] - odd[2][j])
            )
    for j in range(ELEMENTS):
        mean += plane[j] / ELEMENTS
    s.air.rotor_speed = s.inputs.speed + s.inputs.deviation * mean
    s.air.hub_speed = s.inputs.speed + s.inputs.deviation * plane[ELEMENTS]
    s.air.across = s.inputs.deviation * plane[ELEMENTS + 1]
    s.air.up = s.inputs.deviation * plane[ELEMENTS + 2]


cdef inline void stir_eddies(State* s) noexcept nogil:
    """Each element meets fine eddies of its own, which it soon leaves behind."""
    cdef uint64_t random = s.air.random
    cdef int i, j
    for i in range(3):
        for j in range(ELEMENTS):
            random = random * 6364136223846793005ULL + 1442695040888963407ULL  # Knuth's MMIX
            s.blades[i].eddy[j] = (
                s.air.eddy_kept * s.blades[i].eddy[j] + s.air.eddy_fresh * <int32_t>(random >> 32)
            )
            s.blades[i].gust[j] += s.blades[i].eddy[j]
    s.air.random = random


cdef inline void aim_wind(const Constants* c, State* s) noexcept nogil:
    """What changes too slowly to need working out at every step."""
    cdef double eddies_per_s = (
        (HARMONICS + 1) * fabs(s.body.rotor.velocity) + 0.5 * s.inputs.speed * c.planes_per_m
    )
    s.air.eddy_kept = exp(-eddies_per_s * c.dt)
    s.air.eddy_fresh = EDDY_SHARE * sqrt(3 * (1 - s.air.eddy_kept ** 2)) / 2147483648.0
    cdef double upflow = s.inputs.upflow + c.tilt + s.body.nod.position
    s.air.yaw_cos, s.air.yaw_sin = cos(s.inputs.yaw), sin(s.inputs.yaw)
    s.air.upflow_cos, s.air.upflow_sin = cos(upflow), sin(upflow)


cdef inline void time_wake(const Constants* c, Air* air, bint settled) noexcept nogil:
    """Øye's two lags, as the share of the way that each goes in one step."""
    cdef double slow_s = 1.1 / (1 - 1.3 * air.induction) * c.radius / larger(air.rotor_speed, 1)
    cdef int j
    air.slow_wake = 1 if settled else c.dt / slow_s
    for j in range(ELEMENTS):
        air.fast_wake[j] = clip(air.slow_wake / (0.39 - 0.26 * (c.radii[j] / c.radius) ** 2), 0, 1)


cdef inline void meet_wind(const Constants* c, State* s) noexcept nogil:
    """The free stream relative to each element, in the shaft's frame."""
    cdef Air* air = &s.air
    cdef Body* body = &s.body
    cdef double dt = c.dt, shear = s.inputs.shear
    # The power law, as a series in the height above the hub.
    cdef double shear2 = shear * (shear - 1) / 2
    cdef double shear3 = shear2 * (shear - 2) / 3
    cdef double shear4 = shear3 * (shear - 3) / 4 * 1.4  # stands for the higher terms too

    # Each component is a share of the local wind, and a rest that is the same all over the disc.
    cdef double axial_share = air.yaw_cos * air.upflow_cos
    cdef double left_share = -air.yaw_sin, up_share = air.yaw_cos * air.upflow_sin
    cdef double axial_rest = (
        air.across * air.yaw_sin - air.up * air.upflow_sin - velocity_now(&body.hub[0], dt)
    )
    cdef double left_rest = air.across * air.yaw_cos - velocity_now(&body.hub[1], dt)
    cdef double up_rest = air.up * air.upflow_cos
    cdef double nod_rate = velocity_now(&body.nod, dt), yaw_rate = velocity_now(&body.torsion, dt)
    cdef double speed = velocity_now(&body.rotor, dt)
    cdef double mean_wind = larger(air.rotor_speed, 1)
    cdef double skew = SKEW_GAIN * (1 + 0.6 * air.induction) / (2 * c.radius)

    cdef Blade* blade
    cdef double r, height, wind, gap, aside, axial_per_r, flap_rate
    cdef double along_share, along_rest, outward_share, outward_rest
    cdef int i, j

    for i in range(3):
        blade = &s.blades[i]
        along_share = left_share * blade.cos + up_share * blade.sin
        along_rest = left_rest * blade.cos + up_rest * blade.sin
        outward_share = up_share * blade.cos - left_share * blade.sin
        outward_rest = up_rest * blade.cos - left_rest * blade.sin
        axial_per_r = -yaw_rate * blade.sin - nod_rate * blade.cos
        flap_rate = velocity_now(&blade.flap, dt)
        # A skewed wake slows the side of the disc that lies downwind.
        blade.skew = skew * (outward_share + outward_rest / mean_wind)

        for j in range(ELEMENTS):
            r = c.radii[j]
            height = r * blade.cos * (1 / c.hub_height)
            wind = s.inputs.deviation * blade.gust[j] + s.inputs.speed * (
                1 + height * (shear + height * (shear2 + height * (shear3 + height * shear4)))
            )
            if blade.cos < 0:  # potential flow round the tower, faded out towards the horizontal
                gap = c.overhang + r * (c.tilt - c.cone) - c.shape[j] * blade.flap.position
                gap = larger(gap, 1.5 * c.tower_radius) ** 2
                aside = (r * blade.sin) ** 2
                wind *= 1 - (c.tower_radius * blade.cos) ** 2 * (gap - aside) / (gap + aside) ** 2
            blade.bend[j] = c.cone + c.shape_slope[j] * blade.flap.position
            blade.axial[j] = (
                wind * axial_share + axial_rest + r * axial_per_r - c.shape[j] * flap_rate
                - blade.bend[j] * (wind * outward_share + outward_rest)
            )
            blade.tangential[j] = speed * r + wind * along_share + along_rest


cdef inline void induce(const Constants* c, State* s, const LoadTable* table) noexcept nogil:
    """Takes the wake's velocity, which lags behind its settled value, out of the free stream."""
    cdef Blade* blade
    cdef Cell settled
    cdef double mean = 0, place
    cdef int i, j
    for i in range(3):
        blade = &s.blades[i]
        place = (blade.pitch + s.inputs.misalignment[i] - c.first_pitch) * c.rows_per_pitch
        blade.table_row = clip(place, 0, table.rows - 1.001)
        for j in range(ELEMENTS):
            settled = look_in(c, table, 2 * j, blade, j)
            blade.axial[j] -= (1 + blade.skew * c.radii[j]) * lag_wake(
                &blade.axial_wake[j], settled.size * settled.axial, &s.air, j
            )
            blade.tangential[j] += lag_wake(
                &blade.tangential_wake[j], settled.size * settled.tangential, &s.air, j
            )
            mean += blade.axial_wake[j].velocity
    s.air.induction = clip(mean / (3 * ELEMENTS * larger(s.air.rotor_speed, 1)), 0, 0.5)


cdef inline double lag_wake(Wake* wake, double settled, const Air* air, int j) noexcept nogil:
    wake.slow += air.slow_wake * (settled - wake.slow)
    wake.velocity += air.fast_wake[j] * (0.6 * settled + 0.4 * wake.slow - wake.velocity)
    return wake.velocity


cdef inline void load_blades(const Constants* c, State* s, const LoadTable* table) noexcept nogil:
    cdef Blade* blade
    cdef Cell force
    cdef double scale, normal, driving, loss
    cdef int i, j
    for i in range(3):
        blade = &s.blades[i]
        loss = s.inputs.lift_loss[i]
        blade.thrust = blade.thrust_moment = blade.flap_force = 0
        blade.driving_force = blade.torque = blade.radial_force = 0
        for j in range(ELEMENTS):
            force = look_in(c, table, 2 * j + 1, blade, j)
            scale = force.size * force.size * s.inputs.density * (1 - loss)
            normal = scale * force.axial
            driving = scale * force.tangential - ICE_DRAG * loss * fabs(normal)
            blade.thrust += normal
            blade.thrust_moment += normal * c.radii[j]
            blade.flap_force += normal * c.shape[j]
            blade.radial_force -= normal * blade.bend[j]
            blade.driving_force += driving
            blade.torque += driving * c.radii[j]


cdef inline Cell look_in(
    const Constants* c, const LoadTable* table, int page, const Blade* blade, int j
) noexcept nogil:
    cdef double size = larger(blade.axial[j], 0.01) + fabs(blade.tangential[j])
    cdef double place = (1 - blade.tangential[j] / size) * c.columns_per_inflow
    place = clip(place, 0, table.columns - 1.001)
    cdef int row = <int>blade.table_row, column = <int>place, below = 2 * table.columns
    cdef float down = <float>(blade.table_row - row), across = <float>(place - column)
    cdef const float* cell = table.values + (page * table.rows + row) * below + 2 * column
    cdef float between[4]
    cdef Cell found
    cdef int k
    for k in range(4):
        between[k] = cell[k] + down * (cell[below + k] - cell[k])
    found.size = size
    found.axial = between[0] + across * (between[2] - between[0])
    found.tangential = between[1] + across * (between[3] - between[1])
    return found
