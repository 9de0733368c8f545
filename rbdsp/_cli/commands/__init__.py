"""One module a command. Each defines a click `command` and imports what is heavy inside it."""
