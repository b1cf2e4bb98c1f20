"""Modbus TCP, RTU and RTU over TCP, on our own ports and with strict checks.

pymodbus's clients repeat unanswered writes, take a late reply for the next answer, and accept
short replies and wrong echoes. Here a write goes out once, and only its exact answer counts.
"""

import logging

# We report failures ourselves, and a noisy line must not flood the journal.
logging.getLogger("pymodbus").addHandler(logging.NullHandler())
logging.getLogger("pymodbus").propagate = False
