"""The runtime: pipeline, monitors, rebalancer, gate, store, service and commands."""
