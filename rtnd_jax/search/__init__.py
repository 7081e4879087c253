"""Problems, methods and the driver behind `solve`."""
