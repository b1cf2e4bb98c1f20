"""Files that cover the same time with different signals.

They are sorted into loggers (`grouping`). The lag between two loggers' signals (`lag`) gives the
offset between their clocks over time (`offsets`), and then they are merged (`merging`).
"""
