"""What the service keeps on disk: a database, a ring of raw samples, and snapshots."""

from pathlib import Path

from edge.config import Config


def store_folder(config: Config, config_path: Path) -> Path:
    return config.store.folder or config_path.resolve().with_suffix(".store")
