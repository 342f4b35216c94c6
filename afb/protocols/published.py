"""The papers' own figures, which `published.toml` lists and explains."""

import tomllib
from importlib.resources import files
from typing import Any

_FIGURES = tomllib.loads((files("afb.protocols") / "published.toml").read_text(encoding="utf-8"))

ECHOPRINT_P_ERROR: dict[str, float] = _FIGURES["echoprint"]  # by condition
HAITSMA: dict[str, dict[str, Any]] = _FIGURES["haitsma"]  # by degradation, then by figure
HAITSMA_PAPERS = ("original", "replication")
