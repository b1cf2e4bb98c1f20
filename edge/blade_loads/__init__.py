"""What the load-sensor and yaw monitors share: signals by the turn, and a long, small history."""
