"""The live status page, and the same status for machines. Nothing here can change the service."""

from edge.outputs.web.server import WebServer

__all__ = ["WebServer"]
