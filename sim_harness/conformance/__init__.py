"""Plays the whole trim handshake against a PLC on a bench, and judges it rule by rule."""
