"""One blade's pitch actuator: a position loop round a hydraulic cylinder or an electric drive."""

from libc.math cimport INFINITY, M_PI, NAN, ceil, copysign, fabs, floor, log, sqrt
from libc.stdint cimport uint64_t

import numpy as np

from sim_harness.turbine.actuator_settings import FAULT_KINDS

cdef enum:  # in the order of FAULT_KINDS
    HEALTHY = -1
    SENSOR_BIAS = 0
    SENSOR_FIXED = 1
    VALVE_FRICTION = 2
    SLIT_LOCK = 3
    WRONG_VOLTAGE = 4
    SHORT_CIRCUIT = 5
    POWER_LOSS = 6

cdef double DEGREE = M_PI / 180
cdef double LONGEST_STEP_S = 0.01  # the oil column rings at 30 to 60 rad/s
cdef double LOW_STOP = -6 * DEGREE
cdef double HIGH_STOP = 95 * DEGREE
cdef double DEAD_STROKE_M = 0.3  # hoses and end spaces, as a length of cylinder
cdef double LAMINAR_PA = 5e5  # below this drop an orifice's flow is linear


cdef inline double clip(double value, double low, double high) noexcept nogil:
    return low if value < low else high if value > high else value


cdef inline double signed_root(double drop) noexcept nogil:
    return drop / sqrt(fabs(drop) + LAMINAR_PA)


cdef class Actuator:
    """Starts at rest at `pitch`, holding the root moment `load`. Its clock starts at zero."""

    def __init__(self, parameters, fault=None, seed=0, double pitch=0.0, double load=0.0):
        self.hydraulic = parameters.drive == "hydraulic"
        self.inertia = parameters.inertia_kgm2
        self.damping = parameters.damping_nms
        self.friction = parameters.friction_nm
        self.friction_per_load = parameters.friction_per_load
        self.twist_per_load = parameters.twist_per_load
        self.full_rate = parameters.full_rate_deg_s * DEGREE
        self.command_per_error = parameters.loop_gain_per_s / self.full_rate
        self.valve_frequency = parameters.valve_frequency_rad_s
        self.valve_damping = parameters.valve_damping
        self.overlap = parameters.valve_overlap
        self.supply = parameters.supply_pressure_pa
        self.bulk_modulus = parameters.bulk_modulus_pa
        self.piston_area = parameters.piston_area_m2
        self.annulus_area = parameters.annulus_area_m2
        self.lever = parameters.lever_m
        self.leakage = parameters.leakage_m3_s_pa
        self.orifice = self.full_rate * self.lever / sqrt(self.supply / 2)
        self.speed_loop = parameters.speed_loop_rad_s
        self.motor_torque = parameters.motor_torque_nm
        self.pitch_noise = parameters.pitch_noise_deg * DEGREE
        self.resolution = parameters.pitch_resolution_deg * DEGREE
        self.valve_noise = parameters.valve_noise
        self.random_state = int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])
        self.active = HEALTHY
        self.set_fault(fault)
        self.settle(pitch, load)

    def set_fault(self, fault):
        """Replaces the fault, or with None repairs it. Its `blade` is the caller's business."""
        self.active = HEALTHY
        self.fault = HEALTHY
        if fault is not None:
            self.fault = FAULT_KINDS.index(fault.kind)
            self.fault_size = fault.size * (DEGREE if self.fault <= SENSOR_FIXED else 1)
            self.fault_start = fault.start_s
            self.fault_end = INFINITY if fault.end_s is None else fault.end_s

    def settle(self, double pitch, double load=0.0):
        """Puts the blade at rest at `pitch`."""
        self.pitch = self.measured_pitch = pitch
        self.rate = self.spool = self.spool_rate = self.valve_command = 0
        self.valve_position = 0 if self.hydraulic else NAN
        self.motor_integral = self.twist_per_load * load
        self.piston_pressure = (
            self.annulus_area * self.supply + self.motor_integral / self.lever
        ) / (self.piston_area + self.annulus_area)
        self.annulus_pressure = self.supply - self.piston_pressure

    def run(self, const double[::1] demand, const double[::1] load, double dt):
        """Rows of true pitch, measured pitch, valve command and valve position, one step each."""
        if demand.shape[0] != load.shape[0] or not 0 < dt < INFINITY:
            raise ValueError("demand and load must be equally long, and dt positive")
        result = np.empty((4, demand.shape[0]))
        cdef double[:, ::1] out = result
        cdef Py_ssize_t k
        with nogil:
            for k in range(demand.shape[0]):
                self.step(demand[k], load[k], dt)
                out[0, k] = self.pitch
                out[1, k] = self.measured_pitch
                out[2, k] = self.valve_command
                out[3, k] = self.valve_position
        return result

    cdef void step(self, double demand, double load, double dt) noexcept nogil:
        """Holds `demand` (rad) and the blade's root bending moment `load` (N·m) for `dt`."""
        cdef int parts = <int>ceil(dt / LONGEST_STEP_S - 1e-9)
        cdef double h = dt / parts
        cdef double a = 0, b = 0, radius = 0, torque
        cdef int _part

        self.switch_fault()
        while not 0 < radius < 1:  # Marsaglia's polar method gives both sensors their noise
            a = self.uniform()
            b = self.uniform()
            radius = a * a + b * b
        radius = sqrt(-2 * log(radius) / radius)
        self.reading_error = self.pitch_noise * a * radius

        for _part in range(parts):
            self.valve_command = clip(self.command_per_error * (demand - self.reading()), -1, 1)
            self.move_spool(h)
            torque = self.cylinder_torque(h) if self.hydraulic else self.drive_torque(h)
            self.move_blade(torque, load, h)

        self.time_s += dt
        self.measured_pitch = self.reading()
        if self.resolution > 0:
            self.measured_pitch = self.resolution * floor(
                self.measured_pitch / self.resolution + 0.5
            )
        if self.hydraulic:
            self.valve_position = self.spool + self.valve_noise * b * radius
        else:
            self.valve_command = NAN

    cdef void switch_fault(self) noexcept nogil:
        if self.fault == HEALTHY or not self.fault_start <= self.time_s + 1e-6 < self.fault_end:
            self.active = HEALTHY
        elif self.active == HEALTHY:
            self.active = self.fault
            if self.fault == SENSOR_FIXED:
                self.held = self.measured_pitch + self.fault_size
            else:
                self.held = self.spool

    cdef double reading(self) noexcept nogil:
        if self.active == SENSOR_FIXED:
            return self.held
        if self.active == SENSOR_BIAS:
            return self.pitch + self.reading_error + self.fault_size
        return self.pitch + self.reading_error

    cdef void move_spool(self, double h) noexcept nogil:
        """A mass on centring springs. In an electric drive it stands for the speed reference."""
        cdef double force = self.valve_command
        cdef double w = self.valve_frequency
        cdef double drag = 2 * self.valve_damping * w
        if self.active == WRONG_VOLTAGE:
            force = clip(force + self.fault_size, -1, 1)
        elif self.active == SHORT_CIRCUIT:
            force *= self.fault_size
        elif self.active == SLIT_LOCK:
            force = self.held + self.fault_size * clip(force - self.held, -1, 1)
        elif self.active == VALVE_FRICTION:
            force -= clip(force - self.spool, -self.fault_size, self.fault_size)
        # Backward Euler, since the spool is faster than the step.
        self.spool_rate = (self.spool_rate + h * w * w * (force - self.spool)) / (
            1 + h * drag + h * h * w * w
        )
        self.spool = clip(self.spool + h * self.spool_rate, -1, 1)

    cdef double cylinder_torque(self, double h) noexcept nogil:
        cdef double supply = self.supply * (self.fault_size if self.active == POWER_LOSS else 1)
        cdef double crank = self.pitch - M_PI / 4
        cdef double arm = self.lever * (1 - 0.25 * crank * crank)
        cdef double speed = arm * self.rate
        cdef double opening = self.orifice * (
            self.spool - clip(self.spool, -self.overlap, self.overlap)
        )
        cdef double first = self.piston_pressure, second = self.annulus_pressure
        cdef double leak = self.leakage * (first - second)
        # Flows are divided by their side's area, to which the valve's ports are matched.
        cdef double into = opening * signed_root(supply - first if opening > 0 else first)
        cdef double out = opening * signed_root(second if opening > 0 else supply - second)
        first += h * self.bulk_modulus * (into - speed - leak / self.piston_area) / (
            DEAD_STROKE_M + self.lever * (self.pitch - LOW_STOP)
        )
        second += h * self.bulk_modulus * (speed - out + leak / self.annulus_area) / (
            DEAD_STROKE_M + self.lever * (HIGH_STOP - self.pitch)
        )
        self.piston_pressure = clip(first, 0, 1.3 * self.supply)  # cavitation; relief valve
        self.annulus_pressure = clip(second, 0, 1.3 * self.supply)
        return arm * (
            self.piston_area * self.piston_pressure - self.annulus_area * self.annulus_pressure
        )

    cdef double drive_torque(self, double h) noexcept nogil:
        """A PI speed loop with a torque limit. Its tuning cancels the blade's damping."""
        cdef double limit = self.motor_torque * (
            self.fault_size if self.active == POWER_LOSS else 1
        )
        cdef double error = self.speed_loop * (self.full_rate * self.spool - self.rate)
        self.motor_integral = clip(self.motor_integral + h * self.damping * error, -limit, limit)
        return clip(self.motor_integral + self.inertia * error, -limit, limit)

    cdef void move_blade(self, double torque, double load, double h) noexcept nogil:
        cdef double grip = h * (self.friction + self.friction_per_load * fabs(load))
        cdef double momentum = self.inertia * self.rate + h * (torque - self.twist_per_load * load)
        if fabs(momentum) <= grip or (self.active == SLIT_LOCK and not self.hydraulic):
            self.rate = 0
            return
        self.rate = (momentum - copysign(grip, momentum)) / (self.inertia + h * self.damping)
        self.pitch += h * self.rate
        if not LOW_STOP < self.pitch < HIGH_STOP:
            self.pitch = clip(self.pitch, LOW_STOP, HIGH_STOP)
            self.rate = 0

    cdef double uniform(self) noexcept nogil:
        """From -1 to 1, by SplitMix64."""
        self.random_state += 0x9E3779B97F4A7C15ULL
        cdef uint64_t z = self.random_state
        z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
        z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
        return <double>((z ^ (z >> 31)) >> 11) / 4503599627370496.0 - 1
