"""The nacelle service: `core` is what it does, `runner` joins that to the machine."""
