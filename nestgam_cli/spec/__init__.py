"""YAML files to validated specs."""
