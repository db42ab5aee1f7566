"""The do-no-harm campaign: each feature of the controller, against the same pack without it."""
