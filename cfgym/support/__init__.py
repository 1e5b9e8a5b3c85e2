"""Arrays, checks and errors, storage, plug-ins and progress. Nothing here knows of radio."""
