"""Lines, users and claims in CSV files and workbooks."""
