"""The workers on this host, and the process that looks after them."""
