"""First decisions for a frame with no pilots: each block's channel is predicted from the blocks before it."""
