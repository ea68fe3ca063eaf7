"""The Catalogue type, its calendar and its chunks. Nothing here knows of files."""
