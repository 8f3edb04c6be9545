"""What Stage A and the joint planners both use."""
