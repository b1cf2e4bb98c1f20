"""Shaft-synchronous resampling.

`shaft` and `pulse` follow the shaft's angle. `turns` resamples whole turns through an anti-alias
filter, and `grid` interpolates without one. `phasors` takes orders out of whole turns.
"""
