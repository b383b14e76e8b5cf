"""IQ files: SigMF, WAV, NumPy, MATLAB, GNU Radio's and raw ones, streamed in constant memory."""
