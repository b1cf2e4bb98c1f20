"""Steps the turbine through time. The physics is in the included files."""

from libc.math cimport M_PI, cos, exp, fabs, sin, sqrt
from libc.stdint cimport uint32_t
from libc.string cimport memcpy, memset

from sim_harness.turbine.actuator cimport Actuator

include "lanes.pxi"
include "state.pxi"
include "wind.pxi"
include "aerodynamics.pxi"
include "structure.pxi"
include "controller.pxi"

MODES = ("parked", "starting", "producing", "stopping")
_WHOLE = (
    "true_azimuth rotor_speed generator_speed generator_torque power wind_speed air_density "
    "fore_aft_acceleration side_side_acceleration fore_aft_acceleration_left "
    "fore_aft_acceleration_right nod_acceleration yaw_acceleration shaft_tilt_moment "
    "shaft_yaw_moment gearbox_axial_velocity gearbox_lateral_velocity gearbox_vertical_velocity "
    "service_mode curtailed iced"
).split()
_PER_BLADE = (
    "pitch true_pitch pitch_demand trim valve_command valve_position flap_moment edge_moment "
    "gauge_frozen"
).split()
CHANNELS = (*_WHOLE, *[f"blade{blade}_{name}" for blade in (1, 2, 3) for name in _PER_BLADE])

cdef enum:
    WHOLE = 21
    PER_BLADE = 9
    CHANNEL_COUNT = WHOLE + 3 * PER_BLADE

cdef double BEARING_PLACE = 0.62  # of the overhang: the accelerometers sit by the main bearing
cdef double PAIR_OFFSET_M = 1.5  # of each fore-aft accelerometer from the shaft
cdef double FASTEST_WIND = 100


cdef class Core:
    """Starts near the steady state given, at sample `sample`, which is negative for a run-in."""

    cdef Constants c
    cdef State s
    cdef LoadTable table
    cdef const float[:, :, :, :, ::1] table_owner
    cdef Actuator first, second, third
    cdef bint actuated
    cdef long long first_sample
    cdef readonly long long sample

    def __init__(
        self, constants, const float[:, :, :, :, ::1] table, actuators, long long sample,
        bint producing, double wind, double azimuth, double speed, double pitch, double torque,
        double thrust, seeds,
    ):
        if (table.shape[0], table.shape[1], table.shape[4]) != (ELEMENTS, 2, 2) or (
            min(table.shape[2], table.shape[3]) < 2
        ):
            raise ValueError("the load table has the wrong shape")
        self.c = constants
        self.table_owner = table
        self.table = LoadTable(&table[0, 0, 0, 0, 0], table.shape[2], table.shape[3])
        self.actuated = len(actuators) > 0
        if self.actuated:
            self.first, self.second, self.third = actuators
        self.sample = self.first_sample = sample
        self.s.air.random = seeds

        cdef Constants* c = &self.c
        cdef Body* body = &self.s.body
        cdef Control* k = &self.s.control
        k.mode = PRODUCING if producing else PARKED
        k.mode_s = REST_S
        k.wind = k.mean_wind = k.storm_wind = wind
        k.power_share = 1
        k.speed = body.rotor.velocity = body.generator.velocity = speed
        k.collective = k.pitch_integral = pitch
        k.torque = k.torque_integral = torque
        body.rotor.position = azimuth
        body.generator.position = azimuth - torque / c.shaft_stiffness
        body.fore_aft.position = thrust / c.fore_aft_stiffness
        body.side_side.position = -c.tower_slope * torque / c.side_side_stiffness
        if c.floating:
            body.drift[0].position = thrust / c.drift_stiffness
            body.lean[0].position = thrust * c.hub_arm / c.lean_stiffness
            body.lean[1].position = -torque / c.lean_stiffness
        for i in range(3):
            self.s.blades[i].pitch = pitch
            self.s.blades[i].flap.position = 0.13 * thrust / c.flap_stiffness
        gather(c, body)

    @property
    def mode(self):
        return MODES[<int>self.s.control.mode]

    @property
    def applied_trim(self):
        return [self.s.blades[i].trim for i in range(3)]

    def set_trim(self, offsets):
        self.s.trim = offsets

    def run(
        self, double[:, ::1] out, Py_ssize_t start, Py_ssize_t stop,
        const double[::1] values, const double[::1] slopes, double since_s,
        const float[:, ::1] wind, long long wind_origin,
        const float[:, ::1] sea, long long sea_origin,
    ):
        """Fills columns `start` to `stop` of `out`, one row for each of CHANNELS.

        The inputs are `values` at `since_s` and change by `slopes`. Returns the column reached
        and, if it is short of `stop`, whether the wind rather than the sea has run out.
        """
        if (
            out.shape[0] != CHANNEL_COUNT or not 0 <= start <= stop <= out.shape[1]
            or values.shape[0] != INPUTS or slopes.shape[0] != INPUTS
            or wind.shape[1] != PLANE or sea.shape[1] < 1
            or wind_origin > self.s.air.distance
            or self.c.floating and sea_origin > self.sea_row(0)
        ):
            raise ValueError("the arrays do not fit the core")
        cdef Constants* c = &self.c
        cdef State* s = &self.s
        cdef double* inputs = <double*>&s.inputs
        cdef double planes_per_speed = c.dt * c.planes_per_m  # in one step
        cdef double wind_end = (
            wind_origin + wind.shape[0] - 2 - FASTEST_WIND * planes_per_speed * c.steps
        )
        cdef double age_s, place, wave = 0, cross_wave = 0
        cdef Py_ssize_t column = start, row
        cdef int i, step

        with nogil:
            while column < stop and s.air.distance < wind_end:
                if c.floating and self.sea_row(c.steps) >= sea_origin + sea.shape[0] - 2:
                    break
                age_s = larger(self.sample / c.rate - since_s, 0)
                for i in range(INPUTS):
                    inputs[i] = values[i] + slopes[i] * age_s
                aim_wind(c, s)
                time_wake(c, &s.air, self.sample == self.first_sample)
                for step in range(c.steps):
                    if c.floating:
                        place = self.sea_row(step) - sea_origin
                        row = <Py_ssize_t>place
                        wave = sea[row, 0] + (place - row) * (sea[row + 1, 0] - sea[row, 0])
                        if sea.shape[1] > 1:
                            cross_wave = sea[row, 1] + (place - row) * (
                                sea[row + 1, 1] - sea[row, 1]
                            )
                    place = s.air.distance - wind_origin
                    row = <Py_ssize_t>place
                    place_blades(c, s)
                    sample_field(c, s, &wind[row, 0], <float>(place - row))
                    meet_wind(c, s)
                    induce(c, s, &self.table)
                    load_blades(c, s, &self.table)
                    accelerate(c, s, wave, cross_wave)
                    control(c, s)
                    if step == 0:
                        self.record(&out[0, column], out.shape[1])
                    self.move_pitch()
                    move_all(c, s)
                    s.air.distance += clip(s.inputs.speed, 0.5, FASTEST_WIND) * planes_per_speed
                self.sample += 1
                column += 1
        return column, s.air.distance >= wind_end

    cdef inline double sea_row(self, int step) noexcept nogil:
        cdef long long steps = (self.sample - self.first_sample) * self.c.steps + step
        return steps * self.c.dt * self.c.wave_rows_per_s

    cdef inline void move_pitch(self) noexcept nogil:
        cdef Blade* blades = self.s.blades
        cdef int i
        if self.actuated:
            drive(self.first, &blades[0], self.c.dt)
            drive(self.second, &blades[1], self.c.dt)
            drive(self.third, &blades[2], self.c.dt)
        else:
            for i in range(3):
                move_servo(&self.c, &blades[i])

    cdef inline void record(self, double* out, Py_ssize_t stride) noexcept nogil:
        cdef Constants* c = &self.c
        cdef State* s = &self.s
        cdef Body* body = &s.body
        cdef double row[CHANNEL_COUNT]
        cdef double* own
        cdef double roll_rate = velocity_now(&body.roll, c.dt)  # encoders turn with the nacelle
        cdef double generator_speed = velocity_now(&body.generator, c.dt) + roll_rate
        cdef int i
        row[0] = body.rotor.position + body.roll.position
        row[1] = velocity_now(&body.rotor, c.dt) + roll_rate
        row[2] = generator_speed * c.gear_ratio
        row[3] = s.control.torque / c.gear_ratio
        row[4] = s.control.torque * generator_speed * c.efficiency
        row[5] = s.air.hub_speed
        row[6] = s.inputs.density
        row[7] = body.hub[0].acceleration - c.sensed_gravity * body.nod.position
        row[8] = body.hub[1].acceleration - BEARING_PLACE * c.overhang * body.torsion.acceleration
        row[8] -= c.sensed_gravity * body.roll.position
        row[9] = row[7] - PAIR_OFFSET_M * body.torsion.acceleration
        row[10] = row[7] + PAIR_OFFSET_M * body.torsion.acceleration
        row[11] = body.nod.acceleration
        row[12] = body.torsion.acceleration
        row[13] = body.tilt_moment
        row[14] = body.yaw_moment
        for i in range(3):
            row[15 + i] = body.housing[i].velocity
        row[18] = s.inputs.service
        row[19] = s.inputs.power_share < 1
        row[20] = s.inputs.iced
        for i in range(3):
            own = &row[WHOLE + i * PER_BLADE]
            own[0] = s.blades[i].pitch
            own[1] = s.blades[i].pitch + s.inputs.misalignment[i]
            own[2] = s.blades[i].demand
            own[3] = s.blades[i].trim
            own[4] = own[5] = 0
            own[6] = s.blades[i].gauge
            own[7] = s.blades[i].edge_moment
            own[8] = s.inputs.gauge_frozen[i]
        if self.actuated:
            read_actuator(self.first, &row[WHOLE])
            read_actuator(self.second, &row[WHOLE + PER_BLADE])
            read_actuator(self.third, &row[WHOLE + 2 * PER_BLADE])
        for i in range(CHANNEL_COUNT):
            out[i * stride] = row[i]


cdef inline void drive(Actuator actuator, Blade* blade, double dt) noexcept nogil:
    actuator.step(blade.demand, blade.flap_moment, dt)
    blade.pitch = actuator.pitch


cdef inline void read_actuator(Actuator actuator, double* own) noexcept nogil:
    own[0] = actuator.measured_pitch
    own[4] = actuator.valve_command
    own[5] = actuator.valve_position
