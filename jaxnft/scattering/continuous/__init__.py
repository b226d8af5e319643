"""a and b on the real line, and a above it."""
