"""Reading study files into tables with typed and harmonised columns."""
