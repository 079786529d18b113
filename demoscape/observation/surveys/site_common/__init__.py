"""What the surveys at sites share: visits, rates, the likelihood given N, and statistics."""
