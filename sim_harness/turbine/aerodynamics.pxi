# The wind that each blade element meets, and the loads that follow.

cdef struct LoadTable:
    const float* values
    int rows, columns

cdef double SKEW_GAIN = 15 * M_PI / 32  # Pitt and Peters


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


cdef inline void aim_wind(const Constants* c, State* s) noexcept nogil:
    cdef double upflow = s.inputs.upflow + c.tilt + s.body.nod.position
    s.air.yaw_cos, s.air.yaw_sin = cos(s.inputs.yaw), sin(s.inputs.yaw)
    s.air.upflow_cos, s.air.upflow_sin = cos(upflow), sin(upflow)


cdef inline void load_blades(const Constants* c, State* s, const LoadTable* table) noexcept nogil:
    cdef Air* air = &s.air
    cdef Body* body = &s.body
    cdef double dt = c.dt, shear = s.inputs.shear
    # The power law, as a series in the height above the hub.
    cdef double shear2 = shear * (shear - 1) / 2
    cdef double shear3 = shear2 * (shear - 2) / 3
    cdef double shear4 = shear3 * (shear - 3) / 4 * 1.4  # stands for the higher terms too

    # The shaft's frame: how much of the wind is axial, and what crosses the disc.
    cdef double axial_share = air.yaw_cos * air.upflow_cos
    cdef double left_share = -air.yaw_sin, up_share = air.yaw_cos * air.upflow_sin
    cdef double axial_rest = (
        air.across * air.yaw_sin - air.up * air.upflow_sin - velocity_now(&body.hub[0], dt)
    )
    cdef double left_rest = air.across * air.yaw_cos - velocity_now(&body.hub[1], dt)
    cdef double up_rest = air.up * air.upflow_cos
    cdef double nod_rate = velocity_now(&body.nod, dt), yaw_rate = velocity_now(&body.torsion, dt)
    cdef double speed = velocity_now(&body.rotor, dt)

    # A skewed wake slows the side of the disc that lies downwind.
    cdef double skew = SKEW_GAIN * air.induction * (1 + 0.6 * air.induction) / (2 * c.radius)
    cdef double skew_left = skew * (air.rotor_speed * left_share + left_rest)
    cdef double skew_up = skew * (air.rotor_speed * up_share + up_rest)

    cdef Blade* blade
    cdef const float* cell
    cdef double r, height, wind, gap, aside, bend, axial, tangential, size, place, down, across
    cdef double normal, driving, kept, axial_per_r, flap_rate, thrust = 0
    cdef double along_share, along_rest, outward_share, outward_rest
    cdef int i, j, row, column, below = 2 * table.columns

    for i in range(3):
        blade = &s.blades[i]
        place = (blade.pitch + s.inputs.misalignment[i] - c.first_pitch) * c.rows_per_pitch
        place = clip(place, 0, table.rows - 1.001)
        row = <int>place
        down = place - row
        along_share = left_share * blade.cos + up_share * blade.sin
        along_rest = left_rest * blade.cos + up_rest * blade.sin
        outward_share = up_share * blade.cos - left_share * blade.sin
        outward_rest = up_rest * blade.cos - left_rest * blade.sin
        axial_per_r = (skew_left - yaw_rate) * blade.sin - (skew_up + nod_rate) * blade.cos
        flap_rate = velocity_now(&blade.flap, dt)
        kept = 1 - s.inputs.lift_loss[i]
        blade.thrust = blade.thrust_moment = blade.flap_force = 0
        blade.driving_force = blade.torque = blade.radial_force = 0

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

            bend = c.cone + c.shape_slope[j] * blade.flap.position
            axial = (
                wind * axial_share + axial_rest + r * axial_per_r - c.shape[j] * flap_rate
                - bend * (wind * outward_share + outward_rest)
            )
            axial = larger(axial, 0.01)
            tangential = speed * r + wind * along_share + along_rest
            size = axial + fabs(tangential)

            place = clip((1 - tangential / size) * c.columns_per_inflow, 0, table.columns - 1.001)
            column = <int>place
            across = place - column
            cell = table.values + (j * table.rows + row) * below + 2 * column
            size *= size * s.inputs.density
            normal = size * kept * bilinear(cell, below, down, across)
            driving = size * kept * bilinear(cell + 1, below, down, across)
            driving -= 0.05 * (1 - kept) * fabs(normal)  # ice adds drag as it spoils lift

            blade.thrust += normal
            blade.thrust_moment += normal * r
            blade.flap_force += normal * c.shape[j]
            blade.radial_force -= normal * bend
            blade.driving_force += driving
            blade.torque += driving * r
        thrust += blade.thrust

    wind = larger(air.rotor_speed, 1)
    thrust /= 0.5 * s.inputs.density * M_PI * (c.radius * wind) ** 2
    air.induction += dt / 3 * (0.5 - 0.5 * sqrt(1 - clip(thrust, 0, 0.96)) - air.induction)


cdef inline double bilinear(
    const float* cell, int below, double down, double across
) noexcept nogil:
    cdef double upper = cell[0] + across * (cell[2] - cell[0])
    cdef double lower = cell[below] + across * (cell[below + 2] - cell[below])
    return upper + down * (lower - upper)
