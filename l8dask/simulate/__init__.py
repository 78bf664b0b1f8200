"""The instrument run forwards."""
