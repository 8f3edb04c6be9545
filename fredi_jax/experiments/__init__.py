"""The paper's scenarios and their report."""
