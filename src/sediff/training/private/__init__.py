"""Differentially private fine-tuning of the beat prior, with the patient as its unit."""
