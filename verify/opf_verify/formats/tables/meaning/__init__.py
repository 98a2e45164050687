"""What headings, units and the names of scenarios mean, and what flags say of them."""
