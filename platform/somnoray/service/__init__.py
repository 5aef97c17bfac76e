"""The scoring service, apart from Ray: its routes, access control, limits and web page."""
