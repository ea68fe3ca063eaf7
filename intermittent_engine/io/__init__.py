"""A user's file or frame in; a Catalogue, an item table or forecasts out."""
