"""Live feeds: keeping a vendor's bars and trades flowing to the broker."""
