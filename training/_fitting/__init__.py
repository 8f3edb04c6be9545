"""The epochs of gradient descent, on any number of devices."""
