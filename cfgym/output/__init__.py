"""Tables and pictures of an allocation."""
