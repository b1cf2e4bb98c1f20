"""Fits the bearing classifier. Only `rotorwatch train` and the campaigns import this."""
