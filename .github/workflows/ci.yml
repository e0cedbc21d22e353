name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  make:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        include:
          - { python: "3.11", targets: lint test test-slow test-data }
          - { python: "3.13", targets: test-newest }
          - { python: "3.10", targets: test-floors }
          - { python: "3.11", targets: test-engines }
          - { python: "3.11", targets: test-notebooks test-package }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - uses: actions/setup-java@v4
        if: matrix.targets == 'test-engines'
        with:
          distribution: temurin
          java-version: "17"
      - run: make ${{ matrix.targets }}
