"""The noise model and its fit, the sensor, and the prepared image with its windows."""
