"""The settings, and how flags, the environment and a TOML file make them."""

from streamfit.settings.load import load
from streamfit.settings.model import Settings

__all__ = ["Settings", "load"]
