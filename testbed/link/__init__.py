"""The running link: the controller, its worker processes, and the client that commands it."""
