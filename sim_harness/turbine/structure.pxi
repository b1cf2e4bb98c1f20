# First modes of blades, tower, drivetrain and platform.
#
# Each blade's flap equation is substituted into the tower's, which leaves a diagonal mass matrix.

cdef double FLAP_STIFFENING = 1.7  # Southwell's coefficient
cdef double GEARBOX_ARM_M = 1.9  # from the main bearing to the gearbox mounts


cdef inline void place_blades(const Constants* c, State* s) noexcept nogil:
    cdef double first_cos = cos(s.body.rotor.position), first_sin = sin(s.body.rotor.position)
    cdef int i
    for i in range(3):
        s.blades[i].cos = first_cos * c.lead_cos[i] - first_sin * c.lead_sin[i]
        s.blades[i].sin = first_sin * c.lead_cos[i] + first_cos * c.lead_sin[i]


cdef inline void accelerate(
    const Constants* c, State* s, double wave, double cross_wave
) noexcept nogil:
    """Finds every acceleration, and the loads that the sensors see."""
    cdef Body* body = &s.body
    cdef Blade* blade
    cdef double dt = c.dt, speed = body.rotor.velocity, spin = speed * speed
    cdef double flap_stiffness = c.flap_stiffness + FLAP_STIFFENING * spin * c.flap_mass
    cdef double stiff_inertia = c.blade_inertia - c.flap_inertia ** 2 / c.flap_mass
    cdef double nod_rate = velocity_now(&body.nod, dt), yaw_rate = velocity_now(&body.torsion, dt)
    cdef double unbalanced[3]
    cdef double moments[3]
    cdef double gyroscopic[3]
    cdef double thrust = 0, left = 0, up = 0, torque = 0, tilt = 0, yaw = 0, droop = 0
    cdef double mass_moment, offset, outward, moment, turning, shear_force
    cdef int i

    for i in range(3):
        blade = &s.blades[i]
        mass_moment = c.blade_moment + s.inputs.extra_moment[i]
        offset = mass_moment * c.cone + c.flap_moment * blade.flap.position  # kg·m, downwind
        gyroscopic[i] = 2 * speed * (yaw_rate * blade.cos - nod_rate * blade.sin)
        unbalanced[i] = (
            blade.flap_force - flap_stiffness * blade.flap.position
            - c.flap_damping * blade.flap.velocity
            + c.flap_moment * GRAVITY * c.tilt - spin * c.flap_inertia * c.cone
        )
        moments[i] = (
            blade.thrust_moment - c.flap_inertia / c.flap_mass * unbalanced[i]
            - stiff_inertia * gyroscopic[i] + mass_moment * GRAVITY * c.tilt
            - spin * (c.blade_inertia * c.cone * mass_moment / c.blade_moment
                      + c.flap_inertia * blade.flap.position)
        )
        blade.flap_moment = GRAVITY * offset * blade.cos
        droop += GRAVITY * offset
        outward = blade.radial_force + spin * s.inputs.extra_moment[i]
        thrust += blade.thrust - c.flap_moment / c.flap_mass * unbalanced[i]
        left -= blade.driving_force * blade.cos + outward * blade.sin
        up += outward * blade.cos - blade.driving_force * blade.sin
        torque += blade.torque + GRAVITY * s.inputs.extra_moment[i] * blade.sin
        tilt += moments[i] * blade.cos
        yaw += moments[i] * blade.sin
    tilt += droop

    cdef double shaft = (
        c.shaft_stiffness * (body.rotor.position - body.generator.position)
        + c.shaft_damping * (speed - body.generator.velocity)
    )
    cdef double friction = 0.002 * c.rated_torque * clip(speed / 0.01, -1, 1)
    body.rotor.acceleration = (torque - shaft - friction) / c.rotor_inertia
    body.generator.acceleration = (shaft - s.control.torque) / c.generator_inertia

    # From the tilted shaft to the tower's top.
    cdef double about_shaft_z = yaw - c.overhang * left
    cdef double pushes[2]
    cdef double leans[2]
    pushes[0], leans[0] = thrust + c.tilt * up, tilt + c.overhang * up
    pushes[1], leans[1] = left, -shaft - c.tilt * about_shaft_z
    if c.floating:
        float_platform(c, body, pushes, leans, wave, cross_wave)
    body.fore_aft.acceleration = (
        pushes[0] + c.tower_slope * leans[0]
        - c.fore_aft_stiffness * body.fore_aft.position
        - c.fore_aft_damping * body.fore_aft.velocity
    ) / c.fore_aft_mass - carried(c, body, 0).acceleration
    body.side_side.acceleration = (
        pushes[1] + c.tower_slope * leans[1]
        - c.side_side_stiffness * body.side_side.position
        - c.side_side_damping * body.side_side.velocity
    ) / c.tower_mass - carried(c, body, 1).acceleration
    body.torsion.acceleration = (
        about_shaft_z - c.tilt * shaft
        - c.torsion_stiffness * body.torsion.position - c.torsion_damping * body.torsion.velocity
    ) / c.yaw_inertia
    gather(c, body)

    for i in range(3):
        blade = &s.blades[i]
        turning = body.nod.acceleration * blade.cos + body.torsion.acceleration * blade.sin
        blade.flap.acceleration = (
            unbalanced[i] - c.flap_moment * body.hub[0].acceleration
            - c.flap_inertia * (turning + gyroscopic[i])
        ) / c.flap_mass
        moment = moments[i] - stiff_inertia * turning - body.hub[0].acceleration * (
            c.blade_moment - c.flap_inertia * c.flap_moment / c.flap_mass
        )
        shear_force = blade.thrust - c.flap_moment * blade.flap.acceleration
        blade.flap_moment += moment - c.hub_radius * shear_force
        mass_moment = (c.blade_moment + s.inputs.extra_moment[i]) * (
            1 - c.hub_radius * c.blade_mass / c.blade_moment
        )
        blade.edge_moment = (
            blade.torque - c.hub_radius * blade.driving_force
            + mass_moment * (GRAVITY * blade.sin + body.hub[1].acceleration * blade.cos)
            - c.blade_inertia * body.rotor.acceleration
        )
        if s.inputs.gauge_frozen[i] == 0 or blade.gauge == 0:
            blade.gauge = s.inputs.gauge_gain[i] * blade.flap_moment + s.inputs.gauge_offset[i]
    body.tilt_moment = tilt - 1.5 * stiff_inertia * body.nod.acceleration
    body.yaw_moment = yaw - 1.5 * stiff_inertia * body.torsion.acceleration

    follow(&body.housing[0], thrust / c.mount_stiffness, dt)
    follow(&body.housing[1], (body.yaw_moment / GEARBOX_ARM_M - left) / c.mount_stiffness, dt)
    follow(&body.housing[2], (-body.tilt_moment / GEARBOX_ARM_M - up) / c.mount_stiffness, dt)


cdef inline void follow(Motion* motion, double position, double dt) noexcept nogil:
    """Rubber mounts creep to their static deflection in about a tenth of a second."""
    motion.velocity = (position - motion.position) / (0.1 + dt / 2)
    motion.position += motion.velocity * dt


cdef inline void float_platform(
    const Constants* c, Body* body, const double* pushes, const double* leans,
    double wave, double cross_wave,
) noexcept nogil:
    cdef double force
    cdef int axis
    for axis in range(2):
        force = c.wave_force[axis] * wave + (2 * axis - 1) * c.wave_force[1 - axis] * cross_wave
        body.drift[axis].acceleration = (
            pushes[axis] + force - c.drift_stiffness * body.drift[axis].position
            - c.drift_damping * body.drift[axis].velocity
        ) / c.drift_mass
        body.lean[axis].acceleration = (
            pushes[axis] * c.hub_arm + leans[axis] + force * c.wave_arm
            - c.lean_stiffness * body.lean[axis].position
            - c.lean_damping * body.lean[axis].velocity
        ) / c.lean_inertia


cdef inline Motion blend(Motion a, Motion b, double weight) noexcept nogil:
    a.position += weight * b.position
    a.velocity += weight * b.velocity
    a.acceleration += weight * b.acceleration
    return a


cdef inline Motion carried(const Constants* c, const Body* body, int axis) noexcept nogil:
    """How the platform alone moves the hub."""
    return blend(body.drift[axis], body.lean[axis], c.hub_arm)


cdef inline void gather(const Constants* c, Body* body) noexcept nogil:
    body.hub[0] = blend(carried(c, body, 0), body.fore_aft, 1)
    body.hub[1] = blend(carried(c, body, 1), body.side_side, 1)
    body.nod = blend(body.lean[0], body.fore_aft, c.tower_slope)
    body.roll = blend(body.lean[1], body.side_side, c.tower_slope)  # against the rotor


cdef inline void move_all(const Constants* c, State* s) noexcept nogil:
    cdef Body* body = &s.body
    cdef int i
    move(&body.fore_aft, c.dt)
    move(&body.side_side, c.dt)
    move(&body.torsion, c.dt)
    move(&body.rotor, c.dt)
    move(&body.generator, c.dt)
    for i in range(2):
        move(&body.drift[i], c.dt)
        move(&body.lean[i], c.dt)
    for i in range(3):
        move(&s.blades[i].flap, c.dt)
    if body.rotor.position > 2 * M_PI:
        body.rotor.position -= 2 * M_PI
        body.generator.position -= 2 * M_PI
    gather(c, body)
