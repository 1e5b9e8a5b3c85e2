"""The simulator in torch. It makes its tensors on the device of its inputs."""
