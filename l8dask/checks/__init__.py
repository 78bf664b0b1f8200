"""What `info` and `verify` say of any input."""
