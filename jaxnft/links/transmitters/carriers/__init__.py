"""Bursts with data on carriers: in the continuous spectrum, or in the linear one."""
