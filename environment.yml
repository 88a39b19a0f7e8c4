# conda env create -f environment.yml && conda activate tokeneq && idaes get-extensions
# On a recent Debian add `--distro ubuntu2204`: see docs/ipopt.md.
# The bounds are those of pyproject.toml, from which pip brings the rest.
name: tokeneq
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pyomo>=6.9,<7
  - numpy>=2.0
  - pandas>=2.2.2
  - idaes-pse
  - pip
  - pip:
      - --editable .
