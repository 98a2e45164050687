"""The search beside SCIP, and how opfcert grows with users and buses."""
