"""Files in and out, and built-in and generated instances."""
