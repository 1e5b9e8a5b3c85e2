"""What happens within a fade: simulated channels, estimates and precoding vectors."""
