"""What every layer needs: errors, safe writes, progress, escaping and process groups."""
