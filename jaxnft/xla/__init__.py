"""What XLA and JAX's transformations need done their way: arithmetic, loops, meshes and keys."""
