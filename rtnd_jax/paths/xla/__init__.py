"""The xla back end: plain JAX, for any device and every derivative."""
