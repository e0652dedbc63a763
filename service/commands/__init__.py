"""The subcommands of `epiwave`. Each imports what it needs when it runs, so --help is quick."""
