"""The model families for independent rows. Each file has a `build` that `family_table` names."""
