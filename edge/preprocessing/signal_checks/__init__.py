"""Judges each signal by itself and against the others, and sets the bad ones aside."""
