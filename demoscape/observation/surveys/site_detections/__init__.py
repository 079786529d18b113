"""Detection and non-detection at sites (MacKenzie et al. 2002; Royle & Nichols 2003)."""
