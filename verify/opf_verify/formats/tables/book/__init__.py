"""The tables and statements in sheets, and what is left unread of them."""
