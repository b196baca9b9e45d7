"""The stages, in a subpackage for each group. A stage reads directories, calls one package and writes a directory."""
