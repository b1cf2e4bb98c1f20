# The records that the parts of the core share. Axes: x downwind, y to the left, z up.

cdef enum:
    ELEMENTS = 6
    HARMONICS = 7
    PLANE = ELEMENTS + 3 + 2 * HARMONICS * ELEMENTS
    WINDS = 64
    GAINS = 32
    INPUTS = 28

cdef enum Mode:
    PARKED, STARTING, PRODUCING, STOPPING

cdef double DEGREE = M_PI / 180
cdef double GRAVITY = 9.80665

cdef struct Constants:
    double rate, dt
    int steps
    double planes_per_m, wave_rows_per_s, first_pitch, rows_per_pitch, columns_per_inflow
    double radius, hub_radius, hub_height, overhang, tilt, cone, tower_radius
    double lead_cos[3]
    double lead_sin[3]
    double radii[ELEMENTS]
    double wake_haste[ELEMENTS]
    double shape[ELEMENTS]
    double shape_slope[ELEMENTS]
    double blade_mass, blade_moment, blade_inertia
    double flap_mass, flap_moment, flap_inertia, flap_stiffness, flap_damping
    double tower_mass, fore_aft_mass, tower_slope, yaw_inertia, mount_stiffness
    double fore_aft_stiffness, fore_aft_damping, side_side_stiffness, side_side_damping
    double torsion_stiffness, torsion_damping
    double rotor_inertia, generator_inertia, shaft_stiffness, shaft_damping
    double gear_ratio, efficiency
    bint floating
    double drift_mass, drift_stiffness, drift_damping, lean_inertia, lean_stiffness, lean_damping
    double hub_arm, wave_arm
    double wave_force[2]
    double sensed_gravity
    double rated_speed, rated_torque, min_speed, cut_in, cut_out, torque_per_speed_squared
    double wind_step, gain_step, min_pitch, ipc_gain, torque_loop_rad_s, handover, observer_s
    double speed_filter_rad_s, servo_share
    double shaving_pitches[WINDS]
    double proportional[GAINS]
    double integral[GAINS]

cdef struct Inputs:  # INPUTS doubles, in the order of schedule.py
    double speed, deviation, shear, yaw, upflow, density
    double misalignment[3]
    double extra_moment[3]
    double lift_loss[3]
    double gauge_gain[3]
    double gauge_offset[3]
    double gauge_frozen[3]
    double stop, service, power_share, iced

cdef struct Motion:
    double position, velocity, acceleration

cdef struct Wake:
    Lanes slow, velocity

cdef struct Element:  # one strip of all three blades
    Lanes gust, eddy  # in standard deviations; the eddy is the gust's finest part
    Lanes axial, tangential  # the wind that it meets
    Lanes bend  # downwind, out of the rotor's plane
    Wake axial_wake, tangential_wake

cdef struct Blade:
    double cos, sin  # of its azimuth
    Motion flap  # at the tip
    double pitch, demand, trim  # the pitch leaves out the misalignment
    double thrust, thrust_moment, flap_force, driving_force, torque, radial_force  # of the air
    double flap_moment, edge_moment, gauge

cdef struct Air:
    double distance  # flown through the field, in planes
    double hub_speed, rotor_speed, across, up
    double yaw_cos, yaw_sin, upflow_cos, upflow_sin
    double induction, eddy_kept, eddy_fresh, slow_wake
    double fast_wake[ELEMENTS]
    Lanes skew_per_r
    int rows[3]  # of the load table, at each blade's pitch
    Lanes down  # how far towards the next row
    uint32_t random[4]

cdef struct Body:
    Motion fore_aft, side_side, torsion, rotor, generator
    Motion drift[2]  # the platform, along x and y
    Motion lean[2]  # positive where it carries the hub along x and y
    Motion hub[2]  # all of the above, at the hub
    Motion nod, roll
    double tilt_moment, yaw_moment
    Motion housing[3]

cdef struct Control:
    Mode mode
    double mode_s, speed, wind, mean_wind, storm_wind, power_share
    double collective, pitch_integral, torque, torque_integral, speed_shift
    double cyclic[2]

cdef struct State:
    Inputs inputs
    Air air
    Body body
    Control control
    Blade blades[3]
    Element elements[ELEMENTS]
    double trim[3]


cdef inline double clip(double value, double low, double high) noexcept nogil:
    """NaN gives `low`, so an index made from the result is always in range."""
    value = value if value > low else low
    return value if value < high else high


cdef inline double larger(double a, double b) noexcept nogil:
    return a if a > b else b


cdef inline Lanes of_blades(const double* values) noexcept nogil:
    return lanes(values[0], values[1], values[2])


cdef inline void move(Motion* motion, double dt) noexcept nogil:
    """Symplectic Euler, which keeps the energy of lightly damped modes."""
    motion.velocity += motion.acceleration * dt
    motion.position += motion.velocity * dt


cdef inline double velocity_now(const Motion* motion, double dt) noexcept nogil:
    """The stored velocity is half a step older than the position."""
    return motion.velocity + 0.5 * dt * motion.acceleration
