"""What an ECG is generated from: statements, their wordings and patient metadata."""
