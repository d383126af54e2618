"""The command line: `main` reads the command's name, and hands over to the module that has it."""
