"""The config file, one module for each group of tables."""

from edge.config.loading import load_config
from edge.config.root import Config

__all__ = ["Config", "load_config"]
