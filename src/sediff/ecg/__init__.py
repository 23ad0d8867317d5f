"""The signal itself: leads, the record type, filters, beats, file formats and plots."""
