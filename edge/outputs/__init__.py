"""Findings for people and machines: terminal, report, status page, metrics and SCADA."""
