"""The estimator for a channel that has an echo at every delay and holds still, as a room does."""
