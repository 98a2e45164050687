"""Random networks, solved by other people's tools and audited as those tools save them."""
