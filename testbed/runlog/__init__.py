"""The run folder, and the frame accounting that `run`, `decode` and `report` share."""
