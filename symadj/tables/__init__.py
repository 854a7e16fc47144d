"""Read tables as people save them. Nothing here knows what a problem is."""
