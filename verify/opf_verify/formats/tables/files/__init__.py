"""Text files and workbooks as sheets."""
