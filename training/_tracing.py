from fredi_jax.runtime.device.traces import images_of_split as images_of_split
