"""The protocols' reports. Each has a module whose `page` lays its tables out; `page.py` writes them all alike."""
