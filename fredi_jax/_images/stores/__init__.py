"""Where the bytes of images lie: folders, zips, TFDS data sets and Parquet files."""
