"""The inverse transform of KdV on the line, and the adding and removing of its solitons."""
