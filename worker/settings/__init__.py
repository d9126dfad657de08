"""Settings: defaults, then a YAML file, then `RIOCPD_*` variables, then flags."""

from worker.settings.loading import load_settings
from worker.settings.model import Settings

__all__ = ["Settings", "load_settings"]
