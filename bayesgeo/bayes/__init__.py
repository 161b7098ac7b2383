"""PyMC models and their samplers. Nothing else imports PyMC."""
