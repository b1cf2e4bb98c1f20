"""The HTML report, and the content of the status page."""
