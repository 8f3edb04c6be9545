"""The edge servers' classifier, and the cloud's rounds."""
