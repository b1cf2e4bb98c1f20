"""Modbus TCP, RTU and RTU over TCP. Only `master` and `server` know pymodbus."""
