"""SigMF recordings and raw IQ files, streamed in constant memory."""
