"""The observation models: each kind of survey, with its draw and its likelihood."""
