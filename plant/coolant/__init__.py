"""Modules on a liquid loop, and the chiller that heats and cools it. docs/reference/thermal.md has the equations."""
