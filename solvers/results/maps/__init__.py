"""A result at the places of its scenario: as a picture, as GeoJSON and as a page."""
