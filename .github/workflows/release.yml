name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: write

jobs:
  build:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Build the source archive and the wheel
        run: |
          python -m pip install build twine
          python -m build
          twine check --strict dist/*
      - name: Check the installed wheel against the tag
        run: |
          python -m pip install dist/*.whl
          npe2 validate napari-mind
          test "v$(napari-mind --version)" = "$GITHUB_REF_NAME"
      - name: Attach both to a draft release
        run: gh release create "$GITHUB_REF_NAME" dist/* --draft --notes "See CHANGELOG.md."
        env:
          GH_TOKEN: ${{ github.token }}
