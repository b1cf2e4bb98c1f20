"""The `[limits]` table: what the gate lets through."""

from edge.config.turbine import Positive
from firmware_io.section import Section


class Limits(Section, frozen=True):
    max_offset_deg: Positive = 3.0
    max_step_deg: Positive = 2.0
    max_rate_deg_s: Positive = 0.2
    pitch_resolution_deg: Positive = 0.01
