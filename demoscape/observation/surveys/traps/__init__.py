"""Spatial capture-recapture at traps, nets, snares and cameras (Efford 2004; Royle et al. 2014)."""
