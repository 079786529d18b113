"""The precision and the cost that a survey design is expected to have, without fitting."""
