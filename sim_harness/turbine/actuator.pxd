from libc.stdint cimport uint64_t


cdef class Actuator:
    # After each step. Angles are in radians; the valve's values are shares of full stroke.
    cdef readonly double pitch, rate, measured_pitch, valve_command, valve_position
    cdef readonly double piston_pressure, annulus_pressure
    cdef readonly bint hydraulic
    cdef public double time_s

    cdef double inertia, damping, friction, friction_per_load, twist_per_load
    cdef double command_per_error, full_rate, valve_frequency, valve_damping, overlap
    cdef double supply, bulk_modulus, piston_area, annulus_area, lever, leakage, orifice
    cdef double speed_loop, motor_torque, pitch_noise, resolution, valve_noise
    cdef double spool, spool_rate, motor_integral, reading_error
    cdef int fault, active
    cdef double fault_size, fault_start, fault_end, held
    cdef uint64_t random_state

    cdef void step(self, double demand, double load, double dt) noexcept nogil
    cdef void switch_fault(self) noexcept nogil
    cdef double reading(self) noexcept nogil
    cdef void move_spool(self, double h) noexcept nogil
    cdef double cylinder_torque(self, double h) noexcept nogil
    cdef double drive_torque(self, double h) noexcept nogil
    cdef void move_blade(self, double torque, double load, double h) noexcept nogil
    cdef double uniform(self) noexcept nogil
