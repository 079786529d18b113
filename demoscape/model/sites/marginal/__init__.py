"""The likelihood of counts at sites, with abundance summed out, and its exact gradient."""
