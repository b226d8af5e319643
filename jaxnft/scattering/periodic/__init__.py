"""The transform of periodic signals. Its unit of time is the period L, so u = λL."""
