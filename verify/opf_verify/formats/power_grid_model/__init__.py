"""The JSON datasets of power-grid-model: its input, and its symmetric output."""
