"""pandapower networks, read as tables of plain data."""
