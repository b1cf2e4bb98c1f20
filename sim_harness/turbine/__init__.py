"""The simulated turbine."""
