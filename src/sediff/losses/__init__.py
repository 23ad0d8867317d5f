"""The training losses, by equation."""
