"""Several daemons with one configuration: which monitors what, and moving structures."""
