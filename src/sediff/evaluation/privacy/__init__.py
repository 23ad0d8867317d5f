"""Whether generated records give away the patients that the generator was trained on."""
