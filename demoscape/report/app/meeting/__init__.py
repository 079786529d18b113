"""The meeting view: a forecast under any scenario that a meeting asks about."""
