"""From the keys of a study to its processes, and the combinations that are refused."""
