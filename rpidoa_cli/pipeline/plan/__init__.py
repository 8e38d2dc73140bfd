"""From a capture and the settings to units of work."""
