"""A safety suite built from a requirements file. docs/how-to/requirements.md describes the trials."""
