"""Recordings: files to blocks."""
