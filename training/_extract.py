from fredi_jax.runtime.device.traces import extract_traces as extract_traces
