"""Recursive generalized likelihood ratio tests."""
