"""The search for the b phases that withstand noise best."""
