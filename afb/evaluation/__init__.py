"""Scoring matches against annotations. Nothing here touches audio."""
