"""Findings for people: the terminal's verdict, the report, and the status page's content."""
