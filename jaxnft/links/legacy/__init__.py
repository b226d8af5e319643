"""Code that stays apart only so that released checkpoints resume. Add nothing here."""
