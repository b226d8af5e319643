"""Pure helpers that suit XLA and JAX's transformations: arithmetic, loops, pytrees and keys."""
