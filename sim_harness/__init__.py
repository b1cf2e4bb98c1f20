"""The test bench: turbine, virtual PLC, campaigns and benchmarks."""
