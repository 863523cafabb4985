name: Test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: test-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    name: ${{ matrix.environment }} on ${{ matrix.os }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        environment: [check]
        include:
          - { os: ubuntu-latest, environment: docs }
          - { os: ubuntu-latest, environment: lowest }
          - { os: ubuntu-latest, environment: pyside }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Install the libraries that Qt needs
        if: runner.os == 'Linux'
        working-directory: scripts
        run: >-
          sudo python3 -B -c "from bootstrap import WINDOW_PACKAGES, system_packages;
          system_packages([*WINDOW_PACKAGES, 'xvfb', 'xauth'])"
      - name: Install OpenGL
        if: runner.os == 'Windows'
        uses: pyvista/setup-headless-display-action@v4
      - run: python scripts/test.py
        env:
          TOXENV: ${{ matrix.environment }}
      - run: python scripts/test.py -m slow
        if: matrix.environment == 'check'
