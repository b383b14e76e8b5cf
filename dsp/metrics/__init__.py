"""What a link is measured by: error rates with their intervals, theoretical limits and PAPR."""
