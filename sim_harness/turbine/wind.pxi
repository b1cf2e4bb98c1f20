# The free stream that each blade element meets.

cdef double EDDY_SHARE = 0.22  # of the standard deviation, in eddies finer than the field holds
cdef double SKEW_GAIN = 15 * M_PI / 32  # Pitt and Peters


cdef inline void aim_wind(const Constants* c, State* s) noexcept nogil:
    """What changes too slowly to need working out at every step."""
    cdef double eddies_per_s = (
        (HARMONICS + 1) * fabs(s.body.rotor.velocity) + 0.5 * s.inputs.speed * c.planes_per_m
    )
    s.air.eddy_kept = exp(-eddies_per_s * c.dt)
    s.air.eddy_fresh = EDDY_SHARE * sqrt(3 * (1 - s.air.eddy_kept ** 2))
    cdef double upflow = s.inputs.upflow + c.tilt + s.body.nod.position
    s.air.yaw_cos, s.air.yaw_sin = cos(s.inputs.yaw), sin(s.inputs.yaw)
    s.air.upflow_cos, s.air.upflow_sin = cos(upflow), sin(upflow)


cdef inline void sample_field(
    const Constants* c, State* s, const float* planes, float share
) noexcept nogil:
    """Sums each ring's Fourier series at the three blades, between two planes."""
    # Harmonics that differ by 3 turn alike from blade to blade, so they are summed first.
    # Each is 2 × ELEMENTS floats, the rings' cos terms and then their sin terms: three vectors.
    cdef Lanes by_cos[3][3]
    cdef Lanes by_sin[3][3]
    cdef Lanes terms
    cdef const float* at = planes + ELEMENTS + 3
    cdef double turn_cos = 1, turn_sin = 0
    cdef int i, j, m
    memset(by_cos, 0, sizeof(by_cos))
    memset(by_sin, 0, sizeof(by_sin))
    for m in range(1, HARMONICS + 1):
        turn_cos, turn_sin = (
            turn_cos * s.blades[0].cos - turn_sin * s.blades[0].sin,
            turn_sin * s.blades[0].cos + turn_cos * s.blades[0].sin,
        )
        for i in range(3):
            terms = four_at(at) + each(share) * (four_at(at + PLANE) - four_at(at))
            by_cos[m % 3][i] += terms * each(turn_cos)
            by_sin[m % 3][i] += terms * each(turn_sin)
            at += 4

    cdef float plain[ELEMENTS + 3]
    cdef float even[3][ELEMENTS]
    cdef float odd[3][ELEMENTS]
    cdef float turned[2][3][2 * ELEMENTS]
    memcpy(turned[0], by_cos, sizeof(by_cos))
    memcpy(turned[1], by_sin, sizeof(by_sin))
    for j in range(ELEMENTS + 3):
        plain[j] = planes[j] + share * (planes[PLANE + j] - planes[j])
    for m in range(3):
        for j in range(ELEMENTS):
            even[m][j] = turned[0][m][j] + turned[1][m][ELEMENTS + j]
            odd[m][j] = turned[0][m][ELEMENTS + j] - turned[1][m][j]

    cdef Lanes lead_cos = of_blades(c.lead_cos), lead_sin = of_blades(c.lead_sin)
    cdef Element* element
    cdef double mean = 0
    for j in range(ELEMENTS):
        element = &s.elements[j]
        # Each element also meets fine eddies of its own, which it soon leaves behind.
        element.eddy = (
            each(s.air.eddy_kept) * element.eddy
            + each(s.air.eddy_fresh) * lanes_uniform(s.air.random)
        )
        element.gust = (
            each(plain[j] + even[0][j]) + element.eddy
            + lead_cos * each(even[1][j] + even[2][j]) + lead_sin * each(odd[1][j] - odd[2][j])
        )
        mean += plain[j]
    s.air.rotor_speed = s.inputs.speed + s.inputs.deviation * mean / ELEMENTS
    s.air.hub_speed = s.inputs.speed + s.inputs.deviation * plain[ELEMENTS]
    s.air.across = s.inputs.deviation * plain[ELEMENTS + 1]
    s.air.up = s.inputs.deviation * plain[ELEMENTS + 2]


cdef inline void meet_wind(const Constants* c, State* s) noexcept nogil:
    """The free stream relative to each element, in the shaft's frame."""
    cdef Air* air = &s.air
    cdef Body* body = &s.body
    cdef Blade* b = s.blades
    cdef double dt = c.dt
    cdef Lanes cosine = lanes(b[0].cos, b[1].cos, b[2].cos)
    cdef Lanes sine = lanes(b[0].sin, b[1].sin, b[2].sin)
    cdef Lanes flap = lanes(b[0].flap.position, b[1].flap.position, b[2].flap.position)
    cdef Lanes flap_rate = lanes(
        velocity_now(&b[0].flap, dt), velocity_now(&b[1].flap, dt), velocity_now(&b[2].flap, dt)
    )

    # The power law, as a series in the height above the hub.
    cdef double shear1 = s.inputs.speed * s.inputs.shear
    cdef double shear2 = shear1 * (s.inputs.shear - 1) * (1.0 / 2)
    cdef double shear3 = shear2 * (s.inputs.shear - 2) * (1.0 / 3)
    cdef double shear4 = shear3 * (s.inputs.shear - 3) * (1.4 / 4)  # with the higher terms' share
    cdef Lanes height_per_r = cosine * each(1 / c.hub_height)
    cdef Lanes shadow = at_most(cosine, each(0)) * each(c.tower_radius)  # none above the hub

    # Each component is a share of the local wind, and a rest that is the same all over the disc.
    cdef Lanes axial_share = each(air.yaw_cos * air.upflow_cos)
    cdef Lanes left_share = each(-air.yaw_sin), up_share = each(air.yaw_cos * air.upflow_sin)
    cdef Lanes axial_rest = each(
        air.across * air.yaw_sin - air.up * air.upflow_sin - velocity_now(&body.hub[0], dt)
    )
    cdef Lanes left_rest = each(air.across * air.yaw_cos - velocity_now(&body.hub[1], dt))
    cdef Lanes up_rest = each(air.up * air.upflow_cos)
    cdef Lanes along_share = left_share * cosine + up_share * sine
    cdef Lanes along_rest = left_rest * cosine + up_rest * sine
    cdef Lanes outward_share = up_share * cosine - left_share * sine
    cdef Lanes outward_rest = up_rest * cosine - left_rest * sine
    cdef Lanes retreat_per_r = (
        each(velocity_now(&body.torsion, dt)) * sine + each(velocity_now(&body.nod, dt)) * cosine
    )
    cdef Lanes speed = each(velocity_now(&body.rotor, dt))

    # A skewed wake slows the side of the disc that lies downwind.
    air.skew_per_r = each(SKEW_GAIN * (1 + 0.6 * air.induction) / (2 * c.radius)) * (
        outward_share + outward_rest / each(larger(air.rotor_speed, 1))
    )

    cdef Element* element
    cdef Lanes r, height, wind, gap, aside
    cdef int j
    for j in range(ELEMENTS):
        element = &s.elements[j]
        r = each(c.radii[j])
        height = r * height_per_r
        wind = each(s.inputs.speed) + each(s.inputs.deviation) * element.gust + height * (
            each(shear1) + height * (each(shear2) + height * (each(shear3) + height * each(shear4)))
        )
        # Potential flow round the tower.
        gap = each(c.overhang + c.radii[j] * (c.tilt - c.cone)) - each(c.shape[j]) * flap
        gap = at_least(gap, each(1.5 * c.tower_radius))
        gap, aside = gap * gap, r * sine * r * sine
        wind -= wind * shadow * shadow * (gap - aside) / ((gap + aside) * (gap + aside))

        element.bend = each(c.cone) + each(c.shape_slope[j]) * flap
        element.axial = (
            wind * axial_share + axial_rest - r * retreat_per_r - each(c.shape[j]) * flap_rate
            - element.bend * (wind * outward_share + outward_rest)
        )
        element.tangential = speed * r + wind * along_share + along_rest
