"""The work at a desk, on recordings: analyze, calibrate, rebalance and train."""
