"""Line transects at sites: distance sampling in a strip on both sides of a line."""
