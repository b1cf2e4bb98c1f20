"""The method of Enevoldsen, Galeazzi, Papageorgiou and Jeppesen, "Condition Monitoring for
Single-Rotor Wind Turbine Load Sensors in the Full-Load Region".
"""
