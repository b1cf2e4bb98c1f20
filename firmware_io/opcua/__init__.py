"""OPC UA through asyncua, an extra. Only `session` imports it, and nothing here can write."""
