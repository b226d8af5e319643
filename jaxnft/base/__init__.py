"""What every subject uses: checks of arguments, ranges, atomic files, and XLA's idioms."""
