"""Reference curves for the TUI, which may not import dsp itself."""

from dsp.metrics.papr import ofdm_papr_ccdf

__all__ = ["ofdm_papr_ccdf"]
