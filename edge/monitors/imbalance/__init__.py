"""The 1P of the fixed-frame signals: is it there, and is it pitch or mass?"""
