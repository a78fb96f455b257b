"""The hrdf command, one module per subcommand."""
