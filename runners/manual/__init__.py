"""What MkDocs runs to build the manual. `mkdocs.yml` lists the hooks."""
