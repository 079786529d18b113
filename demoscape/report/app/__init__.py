"""The teaching app. Only `server`, `page`, `controls` and the views need `demoscape[app]`."""
