"""How a call runs, and what it says: the dispatcher, the verdicts, threads, devices, programs."""
