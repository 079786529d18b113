"""The teaching app. Only `server`, `page` and `controls` need the extra `demoscape[app]`."""
