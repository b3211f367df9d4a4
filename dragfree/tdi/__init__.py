"""Beat notes, TDI combinations, spectra and the noise floor."""
