"""Generates the reference pages and the JSON Schemas from the code. `make reference` runs it."""
