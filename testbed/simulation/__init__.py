"""Monte Carlo runs of BER and PAPR, on the same dsp code as the live link."""
