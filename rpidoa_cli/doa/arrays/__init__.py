"""The array model: the one place that knows geometry."""
