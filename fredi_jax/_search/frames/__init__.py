"""What holds for a camera's frames in their order: overflowing periods, and alarms."""
