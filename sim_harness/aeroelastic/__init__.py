"""An aeroelastic simulator in the place of the built-in turbine."""
