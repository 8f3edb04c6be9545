"""The paper's scenarios on random networks: S2, S3-A and S3-B."""
