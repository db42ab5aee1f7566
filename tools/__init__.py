"""Programs for those who work on bmsloop. They are not in the wheel."""
