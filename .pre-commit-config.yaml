# The checks of `make lint`, from the environment that it sets up.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --force-exclude
        language: system
        types_or: [python, pyi, jupyter]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types_or: [python, pyi, jupyter, markdown]
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy
        language: system
        files: ^zibayes/
        pass_filenames: false
      - id: lint-imports
        name: layers
        entry: .venv/bin/lint-imports
        language: system
        files: ^zibayes/
        pass_filenames: false
