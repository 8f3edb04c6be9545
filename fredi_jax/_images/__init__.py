"""Corpora of images: folders, zips and TFDS, their splits and their pixels."""
