"""Reading files from object storage and web servers, with each byte downloaded once."""
