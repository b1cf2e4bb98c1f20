"""From a proposal to the PLC. Nothing here has a clock, thread, socket or file."""
