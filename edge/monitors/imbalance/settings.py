"""The `[imbalance]` table."""

from firmware_io.section import ConfigTable, Positive, Section


class ImbalanceSettings(Section, frozen=True):
    speed_runout_deg: Positive = 0.1  # how eccentric the speed signal's encoder may be
    counterweight_radius_m: Positive | None = None  # from the shaft, where weights can be fitted


TABLES = (ConfigTable("imbalance", ImbalanceSettings, ImbalanceSettings()),)
