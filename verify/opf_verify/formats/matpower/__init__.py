"""MATPOWER cases, from `.m` text that is never executed and from `.mat` files."""
